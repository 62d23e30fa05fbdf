"""The order in which the tables came to be. A released migration never changes; add another at the end."""

from sqlite_utils import Migrations

from central.store.migrations import (
    m001_m002_dispatch,
    m003_market,
    m004_enrolment,
    m005_settlement,
    m006_tokens,
    m007_marketplaces,
    m008_live_market,
    m009_kept_limits,
    m010_baseline_intervals,
)

migrations = Migrations("central")

for migration in (
    m001_m002_dispatch.m001_fleet_dispatch_and_metering,
    m001_m002_dispatch.m002_statuses_and_field_tests,
    m003_market.m003_market,
    m004_enrolment.m004_enrolment,
    m005_settlement.m005_settlement,
    m006_tokens.m006_tokens,
    m007_marketplaces.m007_marketplaces,
    m008_live_market.m008_live_market,
    m009_kept_limits.m009_kept_limits,
    m010_baseline_intervals.m010_baseline_intervals,
):
    migrations()(migration)

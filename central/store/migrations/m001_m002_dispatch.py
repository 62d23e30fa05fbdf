"""The fleet, its schedules, and what it reports."""

from sqlite_utils import Database


def m001_fleet_dispatch_and_metering(database: Database) -> None:
    database.create_table("gateways", {"name": str, "public_key": str}, pk="name")
    database.create_table(
        "assets",
        {"name": str, "gateway": str, "kind": str},
        pk="name",
        not_null=["gateway", "kind"],
        foreign_keys=[("gateway", "gateways", "name")],
    ).create_index(["gateway"])
    database.create_table(
        "schedules",
        {"gateway": str, "version": int, "expires_us": int, "acknowledged": bool, "message": str},
        pk="gateway",
        not_null=["version", "expires_us", "acknowledged", "message"],
        foreign_keys=[("gateway", "gateways", "name")],
    )
    database.create_table(
        "calls",
        {
            "gateway": str,
            "id": str,
            "asset": str,
            "action": str,
            "start_us": int,
            "limits_w": str,
            "since_version": int,
            "accepted": bool,
            "reason": str,
            "decided_version": int,
            "decided_us": int,
        },
        pk=("gateway", "id"),
        not_null=["asset", "action", "start_us", "limits_w", "since_version"],
        foreign_keys=[("gateway", "gateways", "name"), ("asset", "assets", "name")],
    ).create_index(["start_us"])
    # Time leads these two keys, so that a quarter hour's rows are written and read together.
    database.create_table(
        "readings",
        {
            "start_us": int,
            "asset": str,
            "mean_power_w": int,
            "baseline_w": int,
            "level_percent": int,
            "quality": str,
            "issued_us": int,
        },
        pk=("start_us", "asset"),
        not_null=["quality", "issued_us"],
        foreign_keys=[("asset", "assets", "name")],
    )
    database.create_table(
        "baselines",
        {"start_us": int, "asset": str, "power_w": int, "issued_us": int},
        pk=("start_us", "asset"),
        not_null=["issued_us"],
        foreign_keys=[("asset", "assets", "name")],
    )


def m002_statuses_and_field_tests(database: Database) -> None:
    database.create_table(
        "statuses",
        {"gateway": str, "issued_us": int, "message": str},
        pk="gateway",
        not_null=["issued_us", "message"],
        foreign_keys=[("gateway", "gateways", "name")],
    )
    database.create_table(
        "field_tests",
        {"gateway": str, "asset": str, "issued_us": int, "message": str},
        pk=("gateway", "asset"),
        not_null=["issued_us", "message"],
        foreign_keys=[("gateway", "gateways", "name")],
    )
    database.table("readings").add_column("shortfall", str)

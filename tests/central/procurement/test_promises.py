"""The platform learns from its own readings, and follows its promises."""

import shutil

import numpy as np
import pytest

from central.market.party import COMMAND_LINE, Party, Role
from central.operations import money, pools
from central.operations.parties import list_notices
from central.platform.refusals import RefusedError
from central.procurement import promises, records
from central.procurement.jobs import Runner
from protocol.messages import Reading
from tests.support.platforms.street import DAIRY, DAY, EVENING, GRID, at


def put_day(street, day, drawn_kw, **more):
    """`drawn_kw` is by pump and step."""
    fields = {"baseline_w": None, "level_percent": 100, "quality": "good"} | more
    readings = [
        Reading(asset=pump, start=day.time_of(step), mean_power_w=round(-1000 * kw), **fields)
        for pump, own_kw in zip("ab", np.broadcast_to(drawn_kw, (2, day.steps)), strict=True)
        for step, kw in enumerate(own_kw)
    ]
    street.store.metering.put_readings(readings, day.end)


def usual_kw(day):
    """The gateways say 4 kW, but the pumps draw about 3."""
    return np.random.default_rng(day.date.toordinal()).uniform(2.5, 3.5, (2, day.steps))


def pass_gates(street, first, drawn_kw):
    """Those of the days from `first` days before `DAY`, after three weeks of readings."""
    for day in map(DAY.shifted, range(-first - 22, -1)):
        put_day(street, day, drawn_kw(day))
    for day in map(DAY.shifted, range(-first, 0)):
        street.clock.moment = at(-12, day)
        promises.keep_promises(street.platform, day, records.records_of(street.platform, day, Runner()))


def test_orders_rest_on_the_record_and_the_relief_has_its_interval(street):
    pass_gates(street, 0, usual_kw)
    street.turn(-12)
    orders = [order for order in street.store.orders.of_day(DAY.date) if order.gateway]
    assert len(orders) == 8
    assert all(-3.8 < order.baseline_low_kw < order.baseline_kw < order.baseline_high_kw < -2.2 for order in orders)
    assert all(2 < order.power_kw < -order.baseline_kw for order in orders)
    assert "-4.0000" not in street.store.days.files(DAY.date, "case")["baselines.csv"]

    street.turn(19.1)
    for gateway in street.gateways:
        gateway.report(dict.fromkeys(EVENING, 0))
    (relief,) = money.delivered_relief(street.platform, GRID, DAY.date)
    for step in EVENING:
        # Two uniform errors of up to 0.5 kW stay within 0.68 kW in nine steps of ten.
        assert relief.delivered[step] == pytest.approx(6, abs=0.6)
        assert relief.delivered_high[step] - relief.delivered_low[step] == pytest.approx(2 * 0.68, abs=0.35)


def test_a_pool_that_keeps_its_word_is_shown_to_those_who_may_see_it(street):
    assert pools.list_pools(street.platform, GRID) == []
    pass_gates(street, 10, usual_kw)
    (pool,) = pools.list_pools(street.platform, GRID)
    assert (pool.grid_part_name, pool.members, pool.calibrated_members, pool.days) == ("feeder", 2, 2, 8)
    assert 0.87 < pool.kept_share < 0.96 and pool.verdict != "below" and 0.8 < pool.sold_share < 0.95
    assert pools.list_pools(street.platform, Party("other", Role.GRID_OPERATOR)) == []
    with pytest.raises(RefusedError):
        pools.list_pools(street.platform, DAIRY)


def test_a_pool_that_falls_below_its_word_is_warned_of_once(street):
    pass_gates(street, 12, lambda day: usual_kw(day) * 0.85 ** max((day.date - DAY.date).days + 12, 0))
    (pool,) = pools.list_pools(street.platform, COMMAND_LINE)
    assert pool.verdict == "below" and pool.kept_share < 0.8
    warnings = [notice.text for notice in list_notices(street.platform, GRID) if "below the stated 90 %" in notice.text]
    assert len(warnings) == 1 and "heat pumps in feeder" in warnings[0]


def test_called_and_partly_measured_steps_teach_nothing(street):
    street.turn(-12)
    before = DAY.shifted(-1)
    put_day(street, before, 3.0, quality="partial")
    put_day(street, DAY, 3.0)
    put_day(street, DAY.shifted(1), 0.0, level_percent=0)
    known = ~np.isnan(street.store.histories.of(["a", "b"], [before, DAY, DAY.shifted(1)]).power_kw)
    assert np.flatnonzero(known[1]).tolist() == list(range(96, 192))
    assert np.flatnonzero(~known[0, 96:192]).tolist() == list(range(EVENING[0], EVENING[-1] + 9))


def test_lost_records_are_learned_again_and_old_ones_removed(street):
    pass_gates(street, 4, usual_kw)
    folder = street.platform.folder / records.RECORDS_FOLDER
    assert sorted(path.name for path in folder.iterdir()) == [str(DAY.shifted(back).date) for back in (-3, -2, -1)]
    before = (folder / str(DAY.shifted(-1).date) / promises.PROMISES_FILE).read_text()
    shutil.rmtree(folder)
    again = records.records_of(street.platform, DAY.shifted(-1), Runner())
    assert (again / promises.PROMISES_FILE).read_text() == before


def test_the_market_goes_on_if_learning_fails(street, monkeypatch):
    def broken(*_):
        raise records.jobs.ClearingError("no memory")

    monkeypatch.setattr(records, "_learn", broken)
    pass_gates(street, 0, usual_kw)
    street.turn(-12)
    assert street.stages()["clear"] == "done" and street.a.steps() == [*EVENING]
    notices = list_notices(street.platform, COMMAND_LINE)
    assert sum("no memory" in notice.text for notice in notices if notice.day == DAY.date) == 1

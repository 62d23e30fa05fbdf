from datetime import timedelta

import pytest

import flexclear
from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.pooling.abilities import limited_to_device, why_not_offered
from protocol.messages import AssetStatus, Hindrance
from tests.support.files.cases import asset, baseline, problem
from tests.support.platforms.centre import DAY

PV = Asset("a", "gw", "n", AssetKind.PV, 10, 40)
PUMP = Asset("a", "gw", "n", AssetKind.HEAT_PUMP, 10, 40)


def status(of, levels_w, lowest_w=0, **more):
    lowest_w = min(levels_w) if levels_w else lowest_w
    return AssetStatus(
        asset="a", rated_w=10_000, actions=(of.kind.rules.action,), levels_w=levels_w, lowest_w=lowest_w, **more
    )


@pytest.mark.parametrize(
    ("contract", "levels_w", "lowest_w", "limits_kw"),
    [
        (PV, None, 0, [0, 3, 6]),
        (PV, None, 100, [0.1, 3, 6]),
        (PV, (3000, 5000, 6000), 0, [3, 6]),
        (PV, (5000,), 0, []),
        (PUMP, (0,), 0, [0]),
        (PUMP, (4200,), 0, [4.2]),
        (PUMP, None, 4200, [4.2]),
        (PUMP, None, 10_000, []),
    ],
)
def test_only_what_the_device_can_do_is_left(contract, levels_w, lowest_w, limits_kw):
    able = limited_to_device(contract, said := status(contract, levels_w, lowest_w))
    assert [able.limit_kw(cap) for cap in able.caps_percent] == limits_kw
    assert (why_not_offered(contract, said, DAY.start) is None) == bool(limits_kw)


@pytest.mark.parametrize(
    ("contract", "cause", "ends_h", "is_offered"),
    [
        (PUMP, "device_fault", None, False),
        (PUMP, "unreachable", None, False),
        (PV, "unreachable", None, True),
        (PUMP, "opted_out", 1, False),
        (PUMP, "opted_out", -1, True),
        (PUMP, "of a later release", None, False),
    ],
)
def test_an_asset_in_trouble_leaves_the_bids(contract, cause, ends_h, is_offered):
    trouble = Hindrance(cause=cause, detail="why", until=ends_h and DAY.start + timedelta(hours=ends_h))
    assert why_not_offered(contract, status(contract, (0,), unavailable=trouble), DAY.start) == (
        None if is_offered else "why"
    )


def test_the_clearing_keeps_levels_floor_and_quiet_hours(load):
    assets = [
        asset("dimmed", floor_kw=4.2, quiet_hours="12:00-12:15"),
        asset("ripple", "pv", levels="60|100"),
    ]
    case = load(
        [problem({48: 99, 49: 99, 52: -99})], assets=assets, baselines=baseline("dimmed", -8) + baseline("ripple", 9)
    )
    calls = flexclear.clear(case).calls
    assert [(each.asset, each.step, each.limit_kw) for each in calls] == [("dimmed", 49, 4.2), ("ripple", 52, 6)]
    assert 0 < calls[0].power_kw <= 3.8


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        ({"levels": "50"}, "some of 0|30|60"),
        ({"floor_kw": 10}, "not below rated_kw"),
        ({"quiet_hours": "night"}, "22:00-06:00"),
    ],
)
def test_a_faulty_cell_is_named(load, cells, fault):
    with pytest.raises(flexclear.InputError) as raised:
        load([problem({48: 1})], assets=[asset("a", **cells)], baselines=baseline("a", -8))
    assert fault in str(raised.value)

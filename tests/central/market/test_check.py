"""The check rejects a result that was tampered with, for each rule."""

from dataclasses import replace

import pytest

import flexclear
from central.market.result import Award, Status
from tests.support.files.cases import (
    BLOCKING,
    CALLS,
    LONGEST,
    REMAINING,
    SHORTEST,
    TOTAL,
    asset,
    baseline,
    offer,
    problem,
)

CAPS = {"Levels": "0|30|60|100", "Rated Power": 10}


@pytest.mark.parametrize(
    ("terms", "more", "awarded", "fault"),
    [
        ({CALLS: 1}, {}, {0: 10, 2: 10}, "2 calls, but at most 1"),
        ({TOTAL: 0.25}, {}, {0: 10, 2: 10}, "called for 0.5 h, but at most 0.25 h"),
        ({LONGEST: 0.25}, {}, {0: 10, 1: 10}, "the longest allowed is 0.25 h"),
        ({SHORTEST: 0.5}, {}, {95: 10}, "the shortest allowed is 0.5 h"),
        ({BLOCKING: 0.5}, {}, {0: 10, 2: 10}, "the blocking time is 0.5 h"),
        ({REMAINING: 0.5}, {}, {1: 10}, "left from the day before"),
        ({}, {}, {0: 5}, "5 kW was not offered"),
        ({}, {}, {0: -10}, "-10 kW was not offered"),
        ({}, {}, {50: 10}, "10 kW was not offered"),
        ({}, {}, {96: 10}, "not within the day"),
        ({"Levels": "0|30|60|100"}, {}, {0: 4}, "4 kW was not offered"),
        ({"Levels": "0|30|60|100"}, {}, {0: 3}, "is level 30, not 100"),
        (CAPS, {"side": "-", "Baseline": 8}, {0: -3}, "-3 kW was not offered"),
        (CAPS, {"side": "-", "Baseline": 8, "power_kw": 6}, {0: -8}, "-8 kW was not offered"),
        ({"Partial Call": "x"}, {}, {0: 10.1}, "10.1 kW was not offered"),
        ({"Partial Call": "x", "Min Power": 2}, {}, {0: 1}, "1 kW was not offered"),
        ({"Partial Call": "x", CALLS: 1}, {}, {0: 0.05}, "0.05 kW was not offered"),
        ({}, {"Energy+": 4}, {0: 10, 1: 10}, "5 kWh called through step 1, but Energy+ is 4"),
        ({}, {"price": 101}, {0: 10}, "above max_price"),
        ({"Fixed Price": 1}, {}, {0: 10}, "max_cost_per_step is 1"),
        ({}, {"price": 50}, {0: 10}, "paid 0.1 EUR, but its bid comes to 0.125"),
    ],
)
def test_an_award_outside_the_terms(load, terms, more, awarded, fault):
    market = {"max_price": 100, "max_cost_per_step": 1}
    case = load([problem([5])], [offer("a", [0, 1, 2, 95], terms=terms, **more)], market=market)
    result = replace(
        flexclear.clear(case), awards=tuple(Award("a", step, kw, 100, 0.1) for step, kw in awarded.items())
    )
    assert fault in "\n".join(flexclear.verify(case, result))


def each(field, **changes):
    return lambda result: replace(result, **{field: tuple(replace(one, **changes) for one in getattr(result, field))})


def with_call(**changes):
    return lambda result: replace(result, calls=(*result.calls, replace(result.calls[0], **changes)))


@pytest.mark.parametrize(
    ("tamper", "fault"),
    [
        (each("awards", offer="nobody"), "no such offer"),
        (lambda result: replace(result, awards=result.awards * 2), "only one, in one direction"),
        (lambda result: replace(result, cost_eur=0), "cost_eur is stated as 0"),
        (lambda result: replace(result, penalty_eur=0), "penalty_eur is stated as 0"),
        (lambda result: replace(result, weighting_eur=1), "weighting_eur is stated as 1"),
        (lambda result: replace(result, objective_eur=1), "objective_eur is stated as 1"),
        (lambda result: replace(result, shortfalls=()), "the shortfall is stated as 0"),
        (each("shortfalls", missing=88), "stated as 88, but the awards give 99"),
        (each("shortfalls", penalty_eur=1), "not as stated"),
        (each("shortfalls", step=500, missing=0), "nothing is missing"),
        (lambda result: replace(result, bound_eur=1e6), "no lower bound"),
        (lambda result: replace(result, gap=0.5), "gap is stated as 0.5"),
        (lambda result: replace(result, status=Status.OPTIMAL, bound_eur=0, gap=1), "does not prove"),
        (lambda result: replace(result, calls=result.calls[1:]), "but its members are called for"),
        (with_call(asset="stranger"), "no such asset"),
        (with_call(step=1), "p: the call at step 0 lasts 0.5 h"),
        (with_call(), "called twice"),
        (each("calls", cost_eur=9), "its own price"),
        (each("calls", power_kw=9), "cannot give 9 kW"),
        (each("calls", level_percent=30), "cannot do level 30"),
        (each("calls", limit_kw=4.2), "is not level 0"),
        (each("calls", gateway="other"), "is reached through gw-p"),
    ],
)
def test_a_result_that_misstates_itself(load, tamper, fault):
    pumps = {
        "assets": [asset(name, **{LONGEST: 0.25}) for name in "pq"],
        "baselines": baseline("p", -4) + baseline("q", -4),
    }
    case = load(
        [problem({0: 15, 9: 99}, partial_fulfillment=False)],
        [offer("a", [0])],
        market={"pooling.own_spread": 0.3},
        **pumps,
    )
    result = flexclear.clear(case)
    assert flexclear.verify(case, result) == []
    assert fault in "\n".join(flexclear.verify(case, tamper(result)))


def test_a_rebound_beyond_the_headroom_cannot_be_hidden(load):
    demand = problem([10], headroom={"step_index": [1], "fall": [1]})
    case = load([demand], [offer("a", [0], terms={"Rebound Share": 0.5, "Rebound Duration, h": 0.25})])
    faults = flexclear.verify(case, replace(flexclear.clear(case), shortfalls=()))
    assert faults == ["current at feeder / cable: step 1: the shortfall is stated as 0, but the awards give 4"]


def test_a_clearing_that_breaks_a_rule_is_withheld(load, monkeypatch):
    case = load([problem([5])], assets=[asset("p")], baselines=baseline("p", -4))
    monkeypatch.setattr("central.cases.day_ahead.split_awards", lambda pools, awards: ())
    with pytest.raises(RuntimeError, match="withheld"):
        flexclear.clear(case)

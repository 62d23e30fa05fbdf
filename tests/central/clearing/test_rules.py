"""Each rule on a case whose answer can be worked out by hand."""

from collections import Counter
from datetime import date, timedelta

import pytest

import flexclear
from central.examples import Example
from central.examples.copying import write_example
from tests.support.files.cases import (
    BLOCKING,
    CALLS,
    LONGEST,
    ORDINARY_DAY,
    REMAINING,
    SHORTEST,
    TOTAL,
    effect,
    offer,
    powers_kw,
    problem,
)

CONTINUOUS = {"Partial Call": "x"}
REBOUND = {"Rebound Share": 1, "Rebound Duration, h": 0.5}


def test_table_6_of_the_paper(tmp_path):
    write_example(Example.TABLE6, tmp_path)
    result = flexclear.clear(flexclear.load_case(tmp_path))
    assert (result.status, result.objective_eur) == ("optimal", pytest.approx(1.0775))
    assert powers_kw(result) == {
        "FO1": {0: 40, 1: 34.333333, 3: 40, 4: 40},
        "FO2": {0: 15.333333, 2: 3, 3: 30},
        "FO3": {0: 50, 1: 50, 2: 50, 4: 50},
    }


@pytest.mark.parametrize(
    ("terms", "demand", "called"),
    [
        ({}, [5, 0, 6], [0, 2]),
        ({CALLS: 1, LONGEST: 0.5}, [5, 0, 6], [2]),
        ({CALLS: 1}, [5, 0, 6], [0, 1, 2]),
        ({TOTAL: 0.5}, [5, 4, 6], [0, 2]),
        ({LONGEST: 0.5}, [5, 6, 4, 5], [0, 1, 3]),
        ({SHORTEST: 0.75}, [5], [0, 1, 2]),
        ({BLOCKING: 0.5, LONGEST: 0.25}, [5, 0, 6, 4], [0, 3]),
        ({REMAINING: 0.5}, [5, 5, 5], [2]),
        ({"Fixed Price": 0.2}, [5, 0, 6], [0, 1, 2]),
        ({LONGEST: 0.6}, [5, 6, 4], [0, 1]),
    ],
)
def test_restrictions(cleared, terms, demand, called):
    assert list(powers_kw(cleared([problem(demand)], [offer("a", range(6), terms=terms)]))["a"]) == called


def test_midnight_does_not_cut_a_call_short(cleared):
    result = cleared([problem({95: 5})], [offer("a", range(90, 96), terms={SHORTEST: 1})])
    assert list(powers_kw(result)["a"]) == [92, 93, 94, 95]


def test_a_continuous_call_is_bridged_at_its_least_power(cleared):
    result = cleared([problem([5, 0, 5])], [offer("a", range(3), terms={CALLS: 1, **CONTINUOUS})])
    assert powers_kw(result) == {"a": {0: 5, 1: 0.1, 2: 5}}


def test_levels_are_shares_or_feed_in_caps(cleared):
    levels = {"Levels": "0|30|60|100"}
    shares = cleared([problem([-2, -5])], [offer("a", range(2), side="-", terms=levels)])
    caps = cleared(
        [problem([-1, -3])], [offer("a", range(2), 8, side="-", Baseline=8, terms=levels | {"Rated Power": 10})]
    )
    assert [(award.power_kw, award.level_percent) for award in shares.awards] == [(-3, 30), (-6, 60)]
    assert [(award.power_kw, award.level_percent) for award in caps.awards] == [(-2, 60), (-5, 30)]


def test_energy_limits_add_up_from_the_start_of_the_day(cleared):
    result = cleared([problem([8, 8])], [offer("a", range(2), price=[1, 2], terms=CONTINUOUS, **{"Energy+": [1, 2.5]})])
    assert powers_kw(result) == {"a": {0: 4, 1: 6}}


def test_a_demand_that_must_be_met_wholly_buys_no_part_of_it(cleared):
    result = cleared([problem([11, 9], partial_fulfillment=False)], [offer("a", range(2))])
    assert powers_kw(result) == {"a": {1: 10}}
    assert [(one.step, one.missing) for one in result.shortfalls] == [(0, 11)]


def test_the_curtailment_weight_changes_the_choice_but_not_the_pay(cleared):
    pv = offer("pv", [0], price=40, side="-", Baseline=10, terms={"Levels": "0|100", "Rated Power": 10})
    offers = [pv, offer("load", [0], price=100, side="-")]
    spared, cut = (cleared([problem([-10])], offers, market={"curtailment_weight": weight}) for weight in (3, 2))
    assert (list(powers_kw(spared)), list(powers_kw(cut))) == (["load"], ["pv"])
    assert (cut.cost_eur, cut.objective_eur) == pytest.approx((0.1, 0.2))


def test_nothing_needless_is_called_at_a_price_of_zero(cleared):
    offers = [offer(f"o{n}", range(8), price=0, terms=CONTINUOUS | ({CALLS: 2} if n % 2 else {})) for n in range(4)]
    result = cleared([problem({3: 12})], offers)
    assert ({award.step for award in result.awards}, sum(award.power_kw for award in result.awards)) == (
        {3},
        pytest.approx(12),
    )


def test_equal_offers_take_equal_turns(cleared):
    offers, turns = [offer(f"pump-{n}", range(4), terms={CALLS: 1}) for n in range(10)], Counter()
    for days in range(10):
        turns.update(list(powers_kw(cleared([problem([30, 30])], offers, on=ORDINARY_DAY + timedelta(days)))))
    assert list(turns.values()) == [3] * 10


def test_a_rebound_does_not_move_the_overload_to_the_next_hour(cleared):
    demand = [problem([10], headroom={"step_index": [1, 2], "rise": [None, None], "fall": [2, 2]})]
    offers = [offer("pump", [0], price=10, terms=REBOUND), offer("factory", [0], price=90)]
    assert list(powers_kw(cleared([problem([10])], offers))) == ["pump"]
    assert list(powers_kw(cleared(demand, offers))) == ["factory"]
    alone = cleared(demand, offers[:1])
    assert [(one.step, one.demand, one.missing) for one in alone.shortfalls] == [(1, 0, 3), (2, 0, 3)]


def test_a_rebound_is_never_bought_as_relief(cleared):
    assert cleared([problem({1: -5})], [offer("pump", [0], terms=REBOUND)]).awards == ()


@pytest.mark.parametrize(("on", "last"), [(date(2027, 3, 28), 91), (date(2026, 10, 25), 99)])
def test_days_with_a_clock_change(cleared, on, last):
    result = cleared([problem({9: 5, 13: 6, last: 7})], [offer("a", range(last + 1), terms=CONTINUOUS)], on=on)
    assert powers_kw(result) == {"a": {9: 5, 13: 6, last: 7}}


def test_a_tiny_voltage_effectivity_is_not_taken_for_none(cleared):
    voltage = [problem([1e-6], under_penalty=1e8)]
    assert powers_kw(cleared([], [offer("a", [0])], [effect(value=1e-7, kind="voltage")], voltage=voltage)) == {
        "a": {0: 10}
    }


@pytest.mark.parametrize("effectivity", [1.52, 1.443])
@pytest.mark.parametrize("price", [0, 100])
@pytest.mark.parametrize("penalty", [1e6, 1e9])
def test_a_very_high_penalty_does_not_make_rounding_count(cleared, effectivity, price, penalty):
    offers = [offer("a", [0], 100, price, CONTINUOUS)]
    result = cleared([problem([10], under_penalty=penalty)], offers, [effect(value=effectivity)])
    assert (result.status, result.penalty_eur) == ("optimal", 0)
    assert result.awards[0].power_kw == pytest.approx(10 / effectivity)


def test_the_model_takes_a_demand_for_met_within_the_rules_tolerance(cleared):
    offers = [*(offer(name, [0], 3.33333) for name in "abc"), offer("dear", [0], price=500)]
    result = cleared([problem([10], partial_fulfillment=False)], offers)
    assert (result.status, list(powers_kw(result)), result.shortfalls) == ("optimal", ["a", "b", "c"], ())


def test_no_call_spans_a_step_that_is_not_offered(cleared):
    result = cleared([problem({4: 5, 6: 6})], [offer("a", [4, 6, 7, 8], terms={CALLS: 1})])
    assert powers_kw(result) == {"a": {6: 10}}


def test_a_day_without_demand_has_no_calls(cleared):
    result = cleared([], [offer("a", range(4), price=0)])
    assert (result.status, result.awards, result.objective_eur) == ("optimal", (), 0)

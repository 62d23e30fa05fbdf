import pytest

import flexclear
from central.cases.day_ahead import explain
from tests.support.files.cases import LONGEST, REMAINING, SHORTEST, TOTAL, asset, baseline, effect, offer, problem

WHOLE = problem([10], partial_fulfillment=False)
SIX_KW_EACH = [offer(name, [0], 6) for name in "ab"]
TWO_LINES = [effect(), effect(value=-2, name="other")]


@pytest.mark.parametrize(
    ("problems", "offers", "more", "obstacles"),
    [
        ([problem([5])], [], {}, ["no_effective_offer"]),
        ([problem([5])], [offer("a", [0], side="-")], {}, ["no_effective_offer"]),
        ([problem([15])], [offer("a", [0])], {}, ["too_little_offered"]),
        ([problem([5, 6])], [offer("a", [0, 1], terms={TOTAL: 0.25})], {}, ["restrictions"]),
        ([problem([5])], [offer("a", [0], terms={REMAINING: 1})], {}, ["restrictions"]),
        ([problem([5])], [offer("a", [0], terms={"Partial Call": "x"}, **{"Energy+": 1})], {}, ["restrictions"]),
        ([problem([5])], [offer("a", [0])], {"market": {"max_price": 30}}, ["max_price"]),
        ([problem([5])], [offer("a", [0])], {"market": {"max_cost_per_step": 0.05}}, ["max_cost_per_step"]),
        (
            [problem([5])],
            [offer("a", [0], terms={"Partial Call": "x"})],
            {"market": {"max_cost_per_step": 0.02}},
            ["max_cost_per_step"],
        ),
        ([WHOLE], [offer("a", [0], terms={"Partial Call": "x"}, **{"Energy+": 1})], {}, ["restrictions"]),
        ([WHOLE], SIX_KW_EACH, {"market": {"max_cost_per_step": 0.1}}, ["max_cost_per_step"]),
        ([WHOLE], SIX_KW_EACH, {"market": {"under_penalty": 0.01}}, ["price"]),
        ([problem([5], under_penalty=0.01)], [offer("a", [0])], {}, ["price"]),
        (
            [problem([5]), problem([0], "other", headroom={"step_index": [0], "fall": [1]})],
            [offer("a", [0])],
            {"effects": TWO_LINES},
            ["other_problems"],
        ),
        (
            [problem([25])],
            [offer("a", [0]), offer("b", [0], price=90)],
            {"market": {"max_price": 50}},
            ["too_little_offered", "max_price"],
        ),
    ],
)
def test_a_shortfall_names_what_stood_in_the_way(cleared, problems, offers, more, obstacles):
    (shortfall,) = cleared(problems, offers, **more).shortfalls
    assert list(shortfall.obstacles) == obstacles


def test_market_power_counts_by_provider(cleared):
    offers = [
        offer(name, [0], kw, terms={"Provider": owner})
        for name, kw, owner in (("a", 30, "Big"), ("b", 30, "Big"), ("c", 40, ""))
    ]
    exposed, safe, hopeless = (cleared([problem([demand])], offers).market_power[0] for demand in (50, 40, 200))
    assert (exposed.hhi, exposed.largest_provider, exposed.largest_share) == (5200, "Big", 0.6)
    assert (exposed.pivotal_providers, safe.pivotal_providers, hopeless.pivotal_providers) == (("Big",), (), ())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("winner", ["was called on 2027-03-16 at 01:00-01:30, for 5.00 kWh and 0.1000 EUR", "249.9000 EUR higher"]),
        ("dear", ["was not called", "costs more per A or V", "raised the objective by 0.0500 EUR"]),
        ("clumsy", ["Other offers meet all", "raised the objective by 0.1000 EUR"]),
        ("greedy", ["above the market's max_price of 100"]),
        ("resting", ["blocking time from the day before"]),
        ("far", ["node, m, has no effect"]),
        ("late", ["no power at a time, and in a direction"]),
        ("pump", ["offered through heat-pump-pool-1", "was not called"]),
    ],
)
def test_explain(load, name, expected):
    offers = [
        offer("winner", [4, 5], price=20),
        offer("dear", [4, 5], price=40),
        offer("clumsy", range(8), price=10, terms={SHORTEST: 2}),
        offer("greedy", [4, 5], price=101),
        offer("resting", [4, 5], price=1, terms={REMAINING: 2}),
        offer("far", [4, 5], price=1, terms={"Node": "m"}),
        offer("late", [9], price=1),
    ]
    effects, pump = [effect(), effect("m", 0)], {"assets": [asset("pump", price=99)], "baselines": baseline("pump", -3)}
    case = load([problem({4: 5, 5: 5})], offers, effects, {"max_price": 100}, **pump)
    text = " ".join(explain(case, flexclear.clear(case, gap=0), name))
    assert [part for part in expected if part not in text] == [], text
    assert name == "winner" or "winner" not in text


def test_explain_names_a_tie_and_a_limit_reached(load):
    tied = load([problem([5])], [offer("a", [0]), offer("b", [0])])
    result = flexclear.clear(tied)
    assert "tied with 1" in " ".join(explain(tied, result, ({"a", "b"} - {result.awards[0].offer}).pop()))
    limited = load([problem([5, 4])], [offer("a", [0, 1], terms={LONGEST: 0.25})])
    assert "reached its longest call (0.25 h)" in " ".join(explain(limited, flexclear.clear(limited), "a"))


def test_a_search_that_was_stopped_is_not_blamed_on_the_offer(load):
    case = load([problem([5])], [offer("a", [0])])
    result = flexclear.clear(case, time_limit_s=1e-9)
    assert (result.status, result.shortfalls[0].obstacles) == ("time_limit", ("search_ended",))
    assert "The search ended" in " ".join(explain(case, result, "a"))

"""The merit orders: on cases worked out by hand, and against trying every schedule."""

import itertools
import random
import subprocess
from datetime import timedelta

import pytest

import flexclear
from central.assets.restrictions import calls_of
from central.cases import day_ahead
from central.clearing.deadline import Deadline
from central.clearing.mechanisms import ClearingOptions
from central.clearing.merit_order import bound, step_lists
from central.clearing.workers import LocalProcesses
from central.examples import Example
from central.examples.copying import write_example
from central.market.checks.accounts import draw_up, plans_of
from central.market.method import Method
from tests.support.files.cases import CALLS, LONGEST, ORDINARY_DAY, SHORTEST, TOTAL, effect, offer, powers_kw, problem
from tests.support.files.tiny_cases import optimum_eur, tiny_case

BOTH = pytest.mark.parametrize("method", ["mol", "wmol"])
CONTINUOUS = {"Partial Call": "x"}


def called(case, method):
    return powers_kw(flexclear.clear(case, method=method))


def test_the_plain_order_goes_by_price_and_the_weighted_one_by_cost_per_relief(load):
    # "far" is cheaper per kWh, but an ampere from it takes 2 kW at 30, against 1 kW at 40.
    offers = [offer("far", [0], 10, 30, {"Node": "far"}), offer("near", [0], 5, 40)]
    case = load([problem([5])], offers, [effect(), effect("far", 0.5)])
    plain, weighted = (flexclear.clear(case, method=method) for method in ("mol", "wmol"))
    assert (powers_kw(plain), plain.status) == ({"far": {0: 10}}, "within_gap")
    assert (plain.objective_eur, plain.bound_eur, plain.gap) == pytest.approx((0.075, 0.05, 1 / 3))
    assert (powers_kw(weighted), weighted.status) == ({"near": {0: 5}}, "optimal")


def test_equation_1_counts_no_relief_beyond_the_problem(load):
    case = load([problem([5])], [offer("large", [0], 50, 10), offer("fitting", [0], 5, 40)])
    assert (called(case, "mol"), called(case, "wmol")) == ({"large": {0: 50}}, {"fitting": {0: 5}})


@BOTH
@pytest.mark.parametrize("terms", [{}, {CALLS: 1}], ids=["free", "restricted"])
def test_the_redundancy_pass_drops_the_dearest_bid_that_is_not_needed(load, method, terms):
    # The climb takes all three for 14 A. Either small one could then go, but not both.
    offers = [offer("a", [0], 3, 10, terms), offer("b", [0], 3, 20, terms), offer("c", [0], 8, 30, terms)]
    assert called(load([problem([10])], offers), method) == {"a": {0: 3}, "c": {0: 8}}


@BOTH
@pytest.mark.parametrize(("terms", "kw"), [({"Levels": "0|30|60|100"}, 6), (CONTINUOUS, 4.2)])
def test_a_divisible_offer_gives_one_sub_bid_and_no_more_than_is_needed(load, method, terms, kw):
    case = load([problem([14.2])], [offer("cheap", [0], 10, 10, terms), offer("dear", [0], 10, 50, terms)])
    assert called(case, method) == {"cheap": {0: 10}, "dear": {0: kw}}


@BOTH
@pytest.mark.parametrize(
    ("terms", "demand", "market", "powers"),
    [
        ({SHORTEST: 0.75}, [5], {}, {0: 10, 1: 10, 2: 10}),
        ({CALLS: 1}, [5, 0, 6], {}, {0: 10, 1: 10, 2: 10}),
        ({CALLS: 1, LONGEST: 0.5}, [5, 0, 6], {}, {2: 10}),
        (CONTINUOUS | {SHORTEST: 0.5, "Min Power": 2}, [7], {}, {0: 7, 1: 2}),
        (CONTINUOUS, [0.001], {"under_penalty": 1}, {0: 0.001}),
        (CONTINUOUS, [9], {"max_cost_per_step": 0.03}, {0: 3}),
        (CONTINUOUS | {"Fixed Price": 0.01}, [9], {"max_cost_per_step": 0.03}, {0: 2}),
        ({}, [5], {"under_penalty": 0.05}, None),
    ],
)
def test_an_offer_is_used_as_far_as_its_terms_and_the_market_allow(load, method, terms, demand, market, powers):
    case = load([problem(demand)], [offer("a", range(3), terms=terms)], market=market)
    assert called(case, method).get("a") == powers


@BOTH
def test_an_energy_limit_is_shared_out_over_lower_levels(load, method):
    rows = offer("a", [0, 1], terms={"Levels": "0|30|100"}, **{"Energy+": 3.25})
    assert called(load([problem([10, 8])], [rows]), method) == {"a": {0: 10, 1: 3}}


@BOTH
def test_a_demand_that_counts_only_wholly_takes_several_offers_or_none(load, method):
    case = load([problem([15, 25], partial_fulfillment=False)], [offer(name, [0, 1]) for name in "ab"])
    assert called(case, method) == {"a": {0: 10}, "b": {0: 10}}


@BOTH
def test_a_restricted_offer_moves_to_the_problem_that_only_it_can_solve(load, method):
    offers = [offer("cheap", [0, 2], 10, 10, {TOTAL: 0.25}), offer("dear", [0], 10, 90, {TOTAL: 0.25})]
    assert called(load([problem([10, 0, 4])], offers), method) == {"cheap": {2: 10}, "dear": {0: 10}}


@BOTH
def test_equal_offers_take_turns(load, method):
    days = [ORDINARY_DAY + timedelta(days) for days in range(3)]
    winners = [called(load([problem([5])], [offer(name, [0]) for name in "abc"], on=on), method) for on in days]
    assert sorted(name for winner in winners for name in winner) == ["a", "b", "c"]


@pytest.mark.parametrize(("continuous", "count"), [(False, 36), (True, 10)], ids=["levels", "continuous"])
def test_against_every_schedule(tmp_path, continuous, count):
    tiny_cases = ((seed, tiny_case(seed, continuous)) for seed in itertools.count())
    solved = ((seed, tiny, eur) for seed, tiny in tiny_cases if (eur := optimum_eur(tiny, 100_000)) is not None)
    optimal = 0
    for seed, tiny, best_eur in itertools.islice(solved, count):
        case = flexclear.load_case(tiny.write(tmp_path / str(seed)))
        for method in ("mol", "wmol"):
            result = flexclear.clear(case, method=method)
            assert flexclear.verify(case, result) == [], seed
            assert result.bound_eur - 1e-6 <= best_eur <= result.objective_eur + 1e-6, seed
            assert result.objective_eur <= draw_up(case, {}).objective_eur + 1e-9, seed
            plans = plans_of(case, result.awards)
            for name, plan in plans.items():
                for call in calls_of(plan):
                    without = plans | {name: {step: plan[step] for step in plan if step not in call}}
                    assert draw_up(case, without).objective_eur > result.objective_eur, seed
            optimal += result.objective_eur <= best_eur + 1e-6
    assert optimal >= 0.8 * 2 * count


def free_offers(load, seed, kinds):
    """Unrestricted offers in both directions, for two problems that pull against each other."""
    rng = random.Random(seed)
    offers = [
        offer(f"o{n}", [0, 1], rng.uniform(1, 9), rng.uniform(0, 90), {"Node": node} | rng.choice(kinds), side)
        for n, (node, side) in enumerate((rng.choice("abc"), rng.choice("++-")) for _ in range(40))
    ]
    effects = [effect(node, rng.uniform(-0.3, 1), name) for node in "abc" for name in ("cable", "line")]
    problems = [problem([rng.uniform(-10, 30) for _ in range(2)], name) for name in ("cable", "line")]
    return load(problems, offers, effects, {"under_penalty": 1, "over_penalty": rng.choice([0, 0.05])})


@BOTH
def test_batches_give_what_trying_one_bid_at_a_time_gives(load, method, monkeypatch):
    cases = [free_offers(load, seed, [{}, {"Levels": "0|30|60|100"}]) for seed in range(4)]
    batched = [called(case, method) for case in cases]
    monkeypatch.setattr(step_lists, "_BATCH", 1)
    assert all(batched) and batched == [called(case, method) for case in cases]


def test_the_bound_by_steps_is_the_optimum_where_all_offers_are_continuous(load, monkeypatch):
    monkeypatch.setattr(bound, "_MANY_CHOICES", 0)
    for seed in range(4):
        case = free_offers(load, seed, [CONTINUOUS])
        best_eur = flexclear.clear(case, gap=0).objective_eur
        assert flexclear.clear(case, method="mol").bound_eur == pytest.approx(best_eur, rel=1e-5)


def test_pools_are_split_the_same_way_each_time_and_no_process_starts(tmp_path, monkeypatch):
    write_example(Example.VILLAGE, tmp_path)
    case = flexclear.load_case(tmp_path)
    monkeypatch.delattr(subprocess, "Popen")
    first, second = day_ahead.clear_cases(
        [case, case], Method.WMOL, ClearingOptions(0, "HiGHS", LocalProcesses()), Deadline(600)
    )
    assert first == second and first.calls and not first.shortfalls


def test_a_deadline_that_has_passed_leaves_a_valid_result_that_says_so(load):
    case = load([problem([5])], [offer("a", [0])])
    result = day_ahead.clear_cases([case], Method.MOL, ClearingOptions(), Deadline(0))[0]
    assert (result.status, result.awards, result.bound_eur, flexclear.verify(case, result)) == ("time_limit", (), 0, [])


def test_files_page_and_explanation_name_the_method(load, tmp_path):
    case = load([problem([5])], [offer("large", [0], 50, 10), offer("fitting", [0], 5, 40)])
    flexclear.write_result(case, flexclear.clear(case, method="mol"), tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "from the merit order, which does not search for the optimum" in page and "asked for" not in page
    text = " ".join(day_ahead.explain(case, flexclear.read_result(case, tmp_path / "out"), "fitting"))
    assert "takes offers by price" in text and "by 0.0750 EUR. A merit order does not try every" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"method": "greedy"}, "choose from milp, mol, wmol"), ({"method": "mol", "cluster": "x"}, "no cluster")],
)
def test_bad_arguments(load, arguments, message):
    with pytest.raises(ValueError, match=message):
        flexclear.clear(load([problem([5])], [offer("a", [0])]), **arguments)

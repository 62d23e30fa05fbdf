import itertools
import random
from collections import defaultdict

import numpy as np
import pytest

import flexclear
from tests.support.files.cases import (
    BLOCKING,
    CALLS,
    LONGEST,
    REMAINING,
    SHORTEST,
    TOTAL,
    asset,
    baseline,
    effect,
    offer,
    problem,
    weather,
)


def members(case):
    return sorted(sorted(one.name for one in pool.members) for pool in case.pools)


def test_only_alike_assets_share_a_pool(load):
    usual = {LONGEST: 2, SHORTEST: 0.5}
    differences = {
        "a": {},
        "near": {"node": "near"},
        "shorter": {LONGEST: 1.5},
        "dearer": {"price": 60},
        "far": {"node": "far"},
        "brief": {LONGEST: 0.5},
        "dear": {"price": 200},
        "resting": {REMAINING: 13},
        "pv": {"kind": "pv"},
    }
    assets = [asset(name, **(usual | more)) for name, more in differences.items()]
    effects = [effect(), effect("near", 0.98), effect("far", 0.5)]
    case = load([problem({48: 5})], effects=effects, assets=assets, weather=weather())
    assert members(case) == [["a", "dearer", "near", "shorter"], ["brief"], ["dear"], ["far"], ["pv"], ["resting"]]


def test_a_pool_keeps_to_max_pool_kw_and_takes_no_offers_name(load):
    tables = {"assets": [asset(f"p{n}") for n in range(5)], "weather": weather()}
    case = load([problem([5])], [offer("heat-pump-pool-1", [0])], market={"pooling.max_pool_kw": 20}, **tables)
    assert [len(pool.members) for pool in case.pools] == [2, 2, 1]
    assert len(case.offers_by_name) == 4


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99])
def test_with_spreads_set_a_pool_delivers_its_offer_as_often_as_stated(load, confidence):
    means_kw = np.linspace(1, 5, 8)
    reported = [row for n, kw in enumerate(means_kw) for row in baseline(f"p{n}", -kw)]
    tables = {"assets": [asset(f"p{n}") for n in range(8)], "baselines": reported}
    (pool,) = load(
        [problem([99])], market={"pooling.confidence": confidence, "pooling.own_spread": 0.3}, **tables
    ).offers
    draws = np.random.default_rng(0).normal(size=(40_000, 9))
    drawn_kw = (1 + 0.3 * draws[:, :8] + 0.1 * draws[:, 8:]) @ means_kw
    assert (drawn_kw >= pool.modes[0].high_kw[0]).mean() == pytest.approx(confidence, abs=0.01)


def test_a_pv_pool_offers_the_caps_and_pays_each_member_its_own_price(cleared):
    tables = {
        "assets": [asset("a", "pv"), asset("b", "pv", price=60)],
        "baselines": baseline("a", 8) + baseline("b", 7),
    }
    result = cleared([problem([-3, -9, -15])], **tables)
    assert [(award.level_percent, award.power_kw) for award in result.awards] == [(60, -3), (30, -9), (0, -15)]
    at_30 = [(call.asset, call.power_kw, call.limit_kw, call.cost_eur) for call in result.calls if call.step == 1]
    assert at_30 == [("a", -5, 3, pytest.approx(0.05)), ("b", -4, 3, pytest.approx(0.06))]


def test_an_inverter_that_is_out_does_not_take_its_neighbours_off_the_market(cleared):
    tables = {"assets": [asset("a", "pv"), asset("out", "pv")], "baselines": baseline("a", 8) + baseline("out", 0)}
    assert [call.asset for call in cleared([problem([-3])], **tables).calls] == ["a"]


@pytest.mark.parametrize("seed", range(25))
def test_no_split_breaks_a_members_limits(load, seed):
    rng, steps = random.Random(seed), range(12)
    choices = {CALLS: [2, 3], TOTAL: [1.5, 2], LONGEST: [0.75, 1], SHORTEST: [0.25, 0.5], BLOCKING: [0.5, 0.75]}
    kept = [key for key in choices if rng.random() < 0.8]
    assets, reported = {}, []
    for name in map(str, range(10)):
        terms = {key: rng.choice(choices[key]) for key in kept} | {REMAINING: rng.choice([0, 0, 0, 0.25, 1])}
        kind = rng.choice(["heat_pump", "pv"]) if seed % 3 == 0 else ["heat_pump", "pv"][seed % 2]
        assets[name] = asset(name, kind, node=rng.choice("nm"), price=rng.randint(30, 60), **terms)
        for step in steps:
            reported += baseline(name, rng.choice([0, 5] + [7, 8, 9] * 12) * (1 if kind == "pv" else -1), [step])
    demand = {step: rng.uniform(5, 40) * (-1 if seed % 2 else 1) for step in steps if rng.random() < 0.7}
    tables = {"assets": list(assets.values()), "baselines": reported, "weather": weather()}
    case = load([problem(demand)], effects=[effect(), effect("m", 0.97)], **tables)
    result = flexclear.clear(case, gap=0.3)

    called, relief_a = defaultdict(list), defaultdict(float)
    for call in result.calls:
        called[call.asset].append(call.step)
        relief_a[call.step] += call.power_kw * (1 if assets[call.asset]["node"] == "n" else 0.97)
        assert call.cost_eur == pytest.approx(abs(call.power_kw) * assets[call.asset]["price"] / 4000)
        assert call.power_kw != 0
    assert called
    for name, own in called.items():
        terms, day = assets[name], "".join("x" if step in own else " " for step in range(96))
        lengths_h = [len(run) / 4 for run in day.split()]
        pauses_h = [len(list(gap)) / 4 for mark, gap in itertools.groupby(day.strip()) if mark == " "]
        assert len(lengths_h) <= terms.get(CALLS, 99) and sum(lengths_h) <= terms.get(TOTAL, 99)
        assert terms.get(SHORTEST, 0) <= min(lengths_h) <= max(lengths_h) <= terms.get(LONGEST, 99)
        assert min(pauses_h, default=99) >= terms.get(BLOCKING, 0) and min(own) / 4 >= terms[REMAINING]
    assert sum(call.cost_eur for call in result.calls) == pytest.approx(result.cost_eur)
    missing_a = sum(max(abs(amount) - relief_a[step] * np.sign(amount), 0) for step, amount in demand.items())
    assert 25 * missing_a == pytest.approx(result.penalty_eur, abs=1e-5)

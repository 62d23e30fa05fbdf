"""The central LP against the paper's model, and ADMM against both."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from central.areas.in_process import by_admm, by_one_lp
from central.clearing.areas import solving
from central.clearing.areas.coordinator import Options
from central.market.areas import Ending
from protocol.faults import InputError
from tests.central.areas.small_cases import BUSES, STEPS, papers_cost_eur, random_case

SEEDS = range(int(os.environ.get("FLEXCLEAR_SEEDS", "27")))
METHODS = {"central": lambda case: by_one_lp(case, Path()), "admm": lambda case: by_admm(case, Path(), Options())}
each_method = pytest.mark.parametrize("clear", METHODS.values(), ids=METHODS)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_find_the_papers_optimum_or_say_that_there_is_none(seed):
    case = random_case(seed)
    right_eur = papers_cost_eur(case)
    for clear in METHODS.values():
        if right_eur is None:
            with pytest.raises(InputError, match=r"step 4\d \(10:\d\d\): the agents lack [\d.]+ kW"):
                clear(case)
        else:
            # 0.01 kW at the dearest bid is all that the tolerance can save in a step.
            assert clear(case).cost_eur == pytest.approx(right_eur, rel=1e-4, abs=STEPS * 0.01 * 50 / 4000)


def test_most_of_those_cases_can_be_relieved_and_need_it():
    costs_eur = [papers_cost_eur(random_case(seed, imbalance_kw=0)) for seed in range(12)]
    assert sum(bool(eur) for eur in costs_eur) >= 6


@pytest.mark.parametrize("seed", [1, 5, 7])
def test_a_price_is_the_cost_of_a_kw_more_wherever_that_is_unique(seed):
    case, unique = random_case(seed), 0
    results, cost_eur = [clear(case) for clear in METHODS.values()], papers_cost_eur(case)
    for at, area in enumerate(case.areas):
        for step in range(STEPS):
            bus = (at + step) % BUSES
            less, more = (
                (papers_cost_eur(case, (area.name, bus, step, kw)) - cost_eur) * 4000 / kw for kw in (-0.01, 0.01)
            )
            unique += more - less < 0.01
            for result in results:
                assert less - 0.05 <= result.parts[at][1].premium_eur_mwh[bus, step] <= more + 0.05
    assert unique >= len(case.areas) * 2
    central, admm = (result.parts[0][1] for result in results)
    is_bought = np.sum([outcome.balancing_kw.sum(axis=0) for _, outcome in results[0].parts], axis=0) > 0.1
    assert admm.capacity_eur_mw_h[is_bought] == pytest.approx(central.capacity_eur_mw_h[is_bought], abs=0.05)
    assert (central.capacity_eur_mw_h[is_bought] >= 1).all()


@each_method
@pytest.mark.parametrize("price_share", [1, 0])
@pytest.mark.parametrize("seed", [0, 4, 8])
def test_without_congestion_or_imbalance_nothing_is_traded_even_for_free(clear, seed, price_share):
    def repriced(agent):
        return replace(
            agent,
            premium_eur_mwh=agent.premium_eur_mwh * price_share,
            capacity_eur_mw_h=agent.capacity_eur_mw_h * price_share,
        )

    case = random_case(seed, overload_kw=(-5, -0.1), imbalance_kw=0)
    result = clear(
        replace(case, areas=tuple(replace(area, agents=tuple(map(repriced, area.agents))) for area in case.areas))
    )
    assert [np.abs(outcome.capacity_kw).max() for _, outcome in result.parts] == [0] * len(case.areas)
    assert result.cost_eur == 0


@each_method
def test_an_area_without_agents_only_passes_power_on(clear):
    case = random_case(7, overload_kw=(-50, -40))
    case = replace(case, areas=(replace(case.areas[0], agents=()), *case.areas[1:]))
    assert clear(case).cost_eur == pytest.approx(papers_cost_eur(case), abs=5e-4)


@each_method
def test_an_imbalance_beyond_all_bids_is_named_with_its_missing_kw(clear):
    case = random_case(0, overload_kw=(-900, -800))
    areas = tuple(
        replace(area, agents=tuple(agent for agent in area.agents if not agent.battery)) for area in case.areas
    )
    offered_kw = sum(agent.room_kw[1, 2] for area in areas for agent in area.agents)
    with pytest.raises(InputError) as refusal:
        clear(replace(case, areas=areas, terms=replace(case.terms, imbalance_kw=np.array([0, 0, -500.0, 0]))))
    missing_kw = re.fullmatch(
        r".*step 42 \(10:30\): the agents lack (.*) kW down for the imbalance of -500 kW", str(refusal.value)
    )[1]
    assert float(missing_kw) == pytest.approx(500 - offered_kw / 1.1, abs=0.02)


def test_a_run_that_is_cut_short_has_no_awards_and_no_cost():
    result = by_admm(random_case(1), Path(), Options(max_iterations=3))
    assert (result.course.ending, len(result.course.history), result.parts, result.cost_eur) == (
        Ending.NOT_CONVERGED,
        3,
        (),
        None,
    )


def test_a_fixed_penalty_stays_and_reaches_the_same_cost():
    case = random_case(0)
    result = by_admm(case, Path(), Options(5000, fixed_penalty=2.0))
    assert {one.penalties for one in result.course.history} == {(2, 2, 2)}
    assert result.cost_eur == pytest.approx(papers_cost_eur(case), abs=5e-4)


def test_clarabel_takes_over_where_piqp_gives_up(monkeypatch):
    case = random_case(1)
    usual = METHODS["admm"](case)
    monkeypatch.setitem(solving._QP_SETTINGS, "max_iter", 1)
    other = METHODS["admm"](case)
    is_traded = np.abs(case.terms.imbalance_kw) > 0
    assert other.cost_eur == pytest.approx(usual.cost_eur, abs=5e-4)
    assert other.parts[0][1].premium_eur_mwh[:, is_traded] == pytest.approx(
        usual.parts[0][1].premium_eur_mwh[:, is_traded], abs=0.1
    )

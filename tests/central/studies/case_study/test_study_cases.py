"""The study's feeder, bids and MILP."""

import copy
from datetime import date
from itertools import islice
from pathlib import Path

import numpy as np
import pandapower
import pandapower.topology
import pytest

from central.assets.units import DOWN, UP
from central.cases.day_ahead import clear_cases
from central.clearing.deadline import Deadline
from central.clearing.mechanisms import ClearingOptions
from central.grid.model import Grid
from central.grid.profiles import Profiles, at_own_power_factor
from central.market.method import Method
from central.studies.case_study.bids import Supply, offers_of
from central.studies.case_study.cases import cases_of
from central.studies.case_study.feeder import generated_feeder
from central.studies.case_study.files import Study
from central.studies.case_study.findings import StudyVerdict
from central.studies.case_study.optimiser import clear_penalising_excess, clear_until_it_holds
from central.studies.case_study.runs import runs_of
from central.studies.case_study.scenarios import Situation
from central.studies.case_study.units import StudyScenario, StudyUnit, UnitKind
from protocol.day import DEFAULT_TIMEZONE, DeliveryDay

NOON = 48


@pytest.fixture(scope="module")
def feeder():
    return generated_feeder(7)


def test_the_feeder_has_the_papers_counts_and_totals(feeder):
    small = feeder.sgen[feeder.sgen.p_mw <= 0.03]
    pumps, industry = (feeder.load[feeder.load.type == kind] for kind in ("heat pump", "industry"))
    large = feeder.sgen.drop(small.index).groupby("type").p_mw
    assert (len(feeder.bus), len(feeder.line), len(small), len(pumps), len(industry)) == (66, 65, 494, 265, 7)
    assert not pandapower.topology.unsupplied_buses(feeder)
    assert (small.p_mw.sum(), pumps.p_mw.sum()) == pytest.approx((7.83, 0.94))
    assert small.p_mw.min() >= 0.002 and pumps.p_mw.between(0.002, 0.006).all()
    assert large.count().to_dict() == {"PV": 4, "CHP": 1}
    assert large.sum().to_dict() == pytest.approx({"PV": 1.1, "CHP": 0.4})
    assert len({*feeder.load.bus, *feeder.sgen.bus}) == 66 - 24
    assert (feeder.line.type == "cs").mean() == pytest.approx(0.3, abs=0.01)


def test_a_seed_gives_the_same_day_again_and_the_scenarios_flow_opposite_ways(feeder):
    grid = Grid(feeder, Path("feeder"))
    cold, again, other = (Situation.of(grid, StudyScenario.HIGH_LOAD, seed, DEFAULT_TIMEZONE) for seed in (1, 1, 2))
    sunny = Situation.of(grid, StudyScenario.HIGH_FEED_IN, 1, DEFAULT_TIMEZONE)
    assert cold.peak_percent == again.peak_percent != other.peak_percent
    assert cold.grid_day.values[:, 0].min() > 0 > sunny.grid_day.values[NOON, 0]
    assert not any(unit.kw.any() for unit in cold.units if unit.kind.generates)


def test_bids_follow_the_technology_and_aggregate_by_node_and_side():
    units = [
        StudyUnit(name, "bus-1", kind, rated_kw, np.array([kw]))
        for name, kind, rated_kw, kw in (
            ("roof", UnitKind.PV, 30, 10.0),
            ("chp", UnitKind.CHP, 400, 300.0),
            ("pump", UnitKind.HEAT_PUMP, 6, 2.0),
            ("works", UnitKind.INDUSTRY, 110, 100.0),
            ("homes", UnitKind.HOUSEHOLD, 80, 50.0),
        )
    ]
    div, indiv, agg = (
        {(offer.name, mode.sign): mode for offer in offers_of(units, supply, 1) for mode in offer.modes}
        for supply in Supply
    )
    assert {key: (mode.low_kw[0], mode.high_kw[0]) for key, mode in div.items()} == {
        ("roof", DOWN): (0, 10),
        ("chp", UP): (0, 100),
        ("chp", DOWN): (0, 300),
        ("pump", UP): (2, 2),
        ("pump", DOWN): (4, 4),
        ("works", UP): (0, 25),
        ("works", DOWN): (0, 10),
    }
    assert {key: mode.low_kw[0] for key, mode in indiv.items()} == {key: mode.high_kw[0] for key, mode in div.items()}
    assert [mode.high_kw[0] for mode in agg.values()] == [100, 310, 27, 14]
    roof, chp = (indiv[name, DOWN].price_eur_mwh[0] for name in ("roof", "chp"))
    assert agg["generation at bus-1", DOWN].price_eur_mwh[0] == pytest.approx((10 * roof + 300 * chp) / 310)


def chain(loads, sgens):
    """Three equal lines in a row. Loads are (bus, kW, kvar), and generators (bus, kW)."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 4, 20)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_lines(net, [0, 1, 2], [1, 2, 3], 6, "48-AL1/8-ST1A 20.0")
    for bus, kw, kvar in loads:
        pandapower.create_load(net, bus, kw / 1000, kvar / 1000)
    for bus, kw in sgens:
        pandapower.create_sgen(net, bus, kw / 1000)
    return net


def noon_case(net, supply):
    """Everything runs at noon only, and is limited to 90 % of that."""
    day, is_noon = DeliveryDay(date(2025, 6, 15)), np.arange(96) == NOON
    feed_in_kva = {
        f"{table}-{index}": at_own_power_factor(sign * 1000 * mw * is_noon)
        for table, sign in (("load", -1), ("sgen", 1))
        for index, mw in net[table].p_mw.items()
    }
    profiles = Profiles(Path("noon.csv"), day.start, day.steps, feed_in_kva)
    situation = Situation.of(Grid(net, Path("chain")), StudyScenario.HIGH_FEED_IN, 1, DEFAULT_TIMEZONE, profiles)
    return next((case, grid_day) for label, case, grid_day in cases_of(situation, 1) if label.supply is supply)


def peak_loading(net, awards=()):
    """By pandapower's own power flow."""
    net = copy.deepcopy(net)
    for award in awards:
        table, index = award.offer.split("-")
        net[table].loc[int(index), "p_mw"] += award.power_kw / 1000 * (1 if table == "sgen" else -1)
    pandapower.runpp(net, numba=False)
    return net.res_line.loading_percent.max()


@pytest.mark.parametrize(
    ("loads", "sgens", "is_first_covered"),
    [([(2, 1500, 600), (3, 1500, 600)], [], False), ([], [(2, 2000), (3, 2000)], True)],
    ids=["buys too little at first", "buys too much at first"],
)
def test_the_milp_ends_right_at_the_limit(loads, sgens, is_first_covered):
    net = chain(loads, sgens)
    case, grid_day = noon_case(net, Supply.DIVISIBLE)
    cleared = clear_until_it_holds(case, grid_day, Deadline(60))
    assert cleared.first.holds == is_first_covered and cleared.check.holds
    assert 0.8999 < peak_loading(net, cleared.result.awards) / peak_loading(net) <= 0.9
    assert (
        cleared.result.cost_eur
        <= clear_cases([case], Method.WMOL, ClearingOptions(flow=grid_day), Deadline(60))[0].cost_eur * 1.0001
    )


def test_a_whole_bid_that_leaves_only_reactive_current_is_not_forgotten():
    net = chain([(1, 1090, 0), (3, 250, 400)], [(3, 1500)])
    case, grid_day = noon_case(net, Supply.INDIVISIBLE)
    cleared = clear_until_it_holds(case, grid_day, Deadline(60))
    assert not cleared.first.holds and len(cleared.result.awards) > 1
    assert peak_loading(net, cleared.result.awards) <= 0.9 * peak_loading(net)


def test_a_penalty_on_excess_leaves_the_largest_of_three_demands_uncovered():
    """Only the far end can relieve the last line, which then gives the other two more than they need."""
    net = chain([(2, 150, 0)], [(3, 3000)])
    net.load["type"] = "household"
    case, grid_day = noon_case(net, Supply.DIVISIBLE)
    penalised = clear_penalising_excess(case, grid_day, Deadline(60))
    assert peak_loading(net, penalised.result.awards) > 0.93 * peak_loading(net) and not penalised.check.holds
    assert clear_until_it_holds(case, grid_day, Deadline(60)).check.holds


def test_runs_without_time_are_marked_and_prove_nothing():
    situation = Situation.of(
        Grid(chain([(3, 500, 0)], []), Path("chain")), StudyScenario.HIGH_FEED_IN, 1, DEFAULT_TIMEZONE
    )
    study = Study("chain", 1, [situation], list(islice(runs_of([situation], 1, Deadline(0)), 4)))
    assert {finding.verdict for finding in study.findings} == {StudyVerdict.UNDECIDED}
    assert "only one of low load" in study.warnings[0] and "cut 4 of 4 runs short" in study.warnings[1]

"""The operator's own measures, checked with pandapower's power flow."""

from pathlib import Path

import numpy as np
import pandapower
import pytest

from central.grid.model import Grid
from central.market.outlook import Measure
from protocol.day import STEP
from protocol.faults import InputError
from tests.support.files.feeder import NOON, TAP, excesses, network, solved, write_forecasts

SUNNY, SUNNIER = {"sgen-0": 85}, {"sgen-0": 130}


def powers(kvar, kw):
    return "".join(
        f'[[reactive_power]]\nelement = "{element}"\nsupply_kvar = {kvar}\nabsorb_kvar = {kvar}\n'
        f'[[active_power]]\nelement = "{element}"\nup_kw = {kw * (element == "storage-0")}\ndown_kw = {kw}\n'
        for element in ("sgen-0", "storage-0")
    )


def taps_of(assessment):
    return [plan.settings.get(Measure.TAP_CHANGER, {}).get("trafo-0", 0) for plan in assessment.plans]


@pytest.mark.parametrize("seed", range(2))
def test_measures_come_in_order_do_no_harm_and_go_no_further_than_needed(assess, folder, seed):
    random, net, (kvar, kw) = np.random.default_rng(seed), network(), [(8, 10), (30, 40)][seed]
    quarters = [{"load-0": -random.uniform(120, 215), "sgen-0": random.uniform(30, 170)} for _ in range(5)]
    write_forecasts(folder, quarters)
    assessment = assess(TAP + powers(kvar, kw))
    assert {measure for plan in assessment.plans for measure in plan.settings} == set(Measure)
    for feed_in_kw, plan, quarter in zip(quarters, assessment.plans, assessment.outlook.quarters, strict=True):
        settings = [plan.settings.get(measure, {}) for measure in Measure]
        before, after = excesses(solved(net, feed_in_kw)), excesses(values := solved(net, feed_in_kw, *settings))
        assert after.keys() <= before.keys()
        assert all(share <= before[name] for name, share in after.items() if "bus" in name)
        demands = {each.component.grid_component_name: each.demand for each in quarter.conditions if each.demand}
        assert demands.keys() == after.keys()
        if "line-0" in demands:
            assert demands["line-0"] == pytest.approx(2.7 * (99.99 - values["line-0"]), abs=1e-3)
        for position, most in ((1, kvar), (2, kw)):
            if used := settings[position]:
                assert max(map(abs, used.values())) <= most
                less = {element: 0.9 * amount for element, amount in used.items()}
                left = excesses(solved(net, feed_in_kw, *settings[:position], less))
                with_all = after if position == 2 else excesses(solved(net, feed_in_kw, *settings[:2]))
                assert sum(left.values()) > sum(with_all.values())
                assert position == 1 or excesses(solved(net, feed_in_kw, *settings[:2]))
        if "line-0" in after:
            assert settings[2]["storage-0"] == kw


def test_a_tap_moves_as_far_as_needed_and_leaves_nothing_for_the_others(assess, folder):
    write_forecasts(folder, quarters := [{}, SUNNY, SUNNIER, {"load-0": -186}])
    assessment, net = assess(TAP + powers(20, 20)), network()
    assert taps_of(assessment) == [0, 1, 2, 0]
    for own, tap in ((quarters[1], 1), (quarters[2], 2)):
        assert not excesses(solved(net, own, {"trafo-0": tap}))
        assert excesses(solved(net, own, {"trafo-0": tap - 1}))
    tapped = (Measure.TAP_CHANGER,)
    assert [each.measures for each in assessment.outlook.quarters][:3] == [(), tapped, tapped]
    assert not any(each.conditions for each in assessment.outlook.quarters)


def test_a_tap_keeps_its_range_and_causes_no_overload(assess, folder):
    write_forecasts(folder, [SUNNIER, SUNNY | {"load-0": -180}])
    assessment = assess(TAP + "highest = 1")
    assert taps_of(assessment) == [1, 0]
    assert [each.is_congested for each in assessment.outlook.quarters] == [True, True]


def test_a_tap_does_not_hunt(assess, folder):
    harmed = {"load-0": -180}
    write_forecasts(folder, [SUNNIER, {}, SUNNY, {}, {}, {}, SUNNY, harmed, SUNNY, {}, {}, {}, {}, {}, SUNNY, {}])
    planned = [2, 1, 1, 1, 1, 1, 1, 0, 1, 0, 0, 0, 0, 0, 1, 0]
    assert taps_of(assess(TAP)) == planned
    assert taps_of(assess(TAP, at=NOON + 4 * STEP)) == planned[4:]


def test_parallel_transformers_move_in_step(assess, folder):
    pandapower.create_transformer(net := network(), 0, 1, "0.4 MVA 20/0.4 kV", tap_pos=0)
    write_forecasts(folder, [SUNNY])
    [plan] = assess(TAP.replace('"]', '", "trafo-1"]'), grid=Grid(net, Path("grid.json"))).plans
    assert plan.settings == {Measure.TAP_CHANGER: {"trafo-0": 1, "trafo-1": 1}}


def test_an_element_gives_no_more_than_it_has_and_a_useless_one_nothing(assess, folder):
    write_forecasts(folder, [{"load-0": -200}])
    [plan] = assess('[[active_power]]\nelement = "sgen-0"\nup_kw = 50\ndown_kw = 50').plans
    assert plan.settings == {}
    (net := network()).ext_grid["vm_pu"] = 1.09
    write_forecasts(folder, [{}])
    [plan] = assess('[[active_power]]\nelement = "sgen-0"\ndown_kw = 50', grid=Grid(net, Path("grid.json"))).plans
    assert plan.settings == {Measure.ACTIVE_POWER: {"sgen-0": pytest.approx(-10)}}


def test_every_fault_in_the_measures_is_named_with_its_line(assess):
    lines = ["[[tap_changer]]", 'transformers = ["trafo-7"]', TAP + "lowest = 1", "[[active_power]]"]
    with pytest.raises(InputError) as refusal:
        assess("\n".join([*lines, 'element = "line-0"', "up_kw = -1", "dwon_kw = 1"]))
    words = ["has no trafo-7", "stands at 0", "sgen-INDEX", "greater than or equal to 0", "did you mean 'down_kw'"]
    assert [fault.line for fault in refusal.value.faults] == [2, 3, 7, 8, 9]
    assert all(word in fault.message for word, fault in zip(words, refusal.value.faults, strict=True))
    with pytest.raises(InputError, match="trafo-0 twice"):
        assess(TAP + TAP)
    (net := network()).trafo["tap_changer_type"] = None
    with pytest.raises(InputError, match="cannot tap; give it tap_changer_type"):
        assess(TAP, grid=Grid(net, Path("grid.json")))

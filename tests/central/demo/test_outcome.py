"""A day that went badly has to look so."""

import tomllib

import numpy as np
import pytest
from nacl.signing import SigningKey

from central.demo import DemoError
from central.demo.configs import agent_config
from central.demo.village.case_files import whole_baselines_kw, without_cycles
from central.demo.village.outcome import measure_outcome
from central.demo.village.place import DAY, DEVICES, GATEWAYS, SETTING
from central.demo.village.report import closing_lines, report_page
from central.dispatch import Dispatcher
from central.market.order import BaselineMethod, Order
from central.market.result import AssetCall
from central.store import Store
from protocol.enrolment import Enrolment
from protocol.keys import public_key_text
from protocol.link import BrokerSettings
from tests.support.clocks import HandClock
from tests.support.platforms.centre import answer, reading

REASON = "<script>document.title = 'run'</script>"


def test_refusals_and_missing_readings_are_shown_and_not_counted(tmp_path, page):
    key = SigningKey.generate()
    orders = tuple(AssetCall("heat-pump-1a", "site-1", "pool", step, 2.0, 0, 0, 0) for step in (70, 71))
    terms = ("site-1", "site-1", "owner", "owner", 2.0, 0, 100, 0, -2.0, BaselineMethod.NOMINATED, {"grid": 1})
    with Store(tmp_path / "centre.db") as store:
        for gateway in GATEWAYS:
            store.fleet.put_gateway(gateway, public_key_text(key))
        for device in DEVICES:
            store.fleet.put_asset(device.name, device.gateway, device.kind)
        store.orders.add(Order(DAY.date, call.step, 0, call.asset, *terms) for call in orders)
        schedule, *_ = Dispatcher(store, key, BrokerSettings(), HandClock(DAY.start)).dispatch(DAY, orders)
        store.schedules.acknowledge(answer(schedule, REASON))
        measured = reading("heat-pump-1a", 0, -1000).model_copy(update={"start": DAY.time_of(70)})
        store.metering.put_readings([measured], DAY.end)
        outcome = measure_outcome(store, {device.name: np.full(DAY.steps, -2.0) for device in DEVICES})

    assert outcome.calls.summary() == {
        **{"calls": 1, "calls_acknowledged": 0, "ordered_kwh": 1.0, "delivered_kwh": 0.25},
        **{"limits_kept": 0, "limits_broken": 0},
        **{"reported_kwh": 0.25, "reported_low_kwh": 0.0, "reported_high_kwh": 0.75},
    }
    assert "96 not fully metered" in "\n".join(closing_lines(outcome))
    page.set_content(report_page(outcome))
    assert REASON in page.inner_text(".warning")
    assert "missing in 96 quarter hours" in page.inner_text(".warning")


def test_a_few_missed_baseline_steps_are_filled_in_but_not_many():
    reported_kw = {(device.name, step): float(step) for device in DEVICES for step in range(DAY.steps) if step != 5}
    assert whole_baselines_kw(reported_kw)["pv-1"].tolist() == list(range(DAY.steps))
    with pytest.raises(DemoError, match="only 9 steps"):
        whole_baselines_kw({key: kw for key, kw in reported_kw.items() if key[1] < 10})


def test_the_grid_operator_expects_a_pumps_energy_but_not_its_cycles():
    cycling_kw = np.resize([-3.0, 0.0, 0.0], DAY.steps)
    expected_kw = without_cycles({device.name: cycling_kw for device in DEVICES})
    assert expected_kw["heat-pump-1a"] == pytest.approx(np.full(DAY.steps, -1.0))
    assert expected_kw["pv-1"].tolist() == cycling_kw.tolist()


def test_a_brokers_login_reaches_the_agents_unchanged():
    login = {"username": "dëmo", "password": 'a "quote", a \\ and a\nnew line'}
    broker = {"broker_host": "127.0.0.1", "broker_port": 1883, "broker_tls": False}
    enrolment = Enrolment(gateway="site-1", centre_public_key=public_key_text(SigningKey.generate()), **broker, **login)
    config = tomllib.loads(agent_config(SETTING, enrolment, 5020, SETTING.timeline.start_clock()))
    assert config["broker"] == {"host": "127.0.0.1", "port": 1883, **login}

"""From forecasts to a switched heat pump: the command, HTTP, the running service, a broker, an agent and Modbus."""

import sys
from contextlib import ExitStack
from datetime import UTC, datetime

import httpx
import pandapower

from central.demo.timeline import WaitingClock
from central.formats.toml_text import toml_text
from central.market.order import AssetState
from central.market.party import COMMAND_LINE, Role
from central.operations import assets, gateways, parties, tokens, weather
from central.procurement.traffic_light import marketplaces
from central.server.init import init_platform
from central.server.serving import running_service
from central.system.child import Child, stop_all
from protocol.clock import FastClock, Pace
from protocol.day import STEP
from protocol.keys import create_key_file, public_key_text
from tests.support.commands import in_process
from tests.support.files.cases import asset
from tests.support.files.feeder import HOUR, NOON, TAP, excesses, network, solved, write_forecast, write_forecasts
from tests.support.platforms.street import settings_text, table
from tests.support.simulator import clock_from
from tests.support.waiting import wait_until

# From noon. The first overload takes about 3 kW, and nobody can give the second's 40.
YELLOW, TAPPED, RED, OUTLYING = 0, 1, 2, 3
QUARTERS = [{"load-0": -183}, {"sgen-0": 85}, {"load-0": -220}, {"load-0": -175}]
DEVICES = "weather = { mean_temperature_c = -5 }\nheat_pumps = [{ unit = 1, meter_unit = 2, rated_kw = 10 }]"


class SteppedClock(WaitingClock):
    """Runs from one moment to the next in a blink, and lingers there, so that a busy machine misses no deadline."""

    def run_to(self, moment):
        start = self.now()
        paces = (Pace(start=start, speed=(moment - start).total_seconds() / 0.2), Pace(start=moment, speed=1))
        self.running = FastClock(real_start=datetime.now(UTC), paces=paces)
        wait_until(lambda: self.now() >= moment)

    def real_duration_s(self, duration_s):
        return 0.0


def furnish(platform, key):
    parties.add_party(platform, COMMAND_LINE, "grid", Role.GRID_OPERATOR)
    marketplaces.add_marketplace(platform, COMMAND_LINE, "Süd 1", "grid")
    for provider, node in (("dairy", "bus-2"), ("solar", "bus-3")):
        parties.add_party(platform, COMMAND_LINE, provider, Role.PROVIDER)
        marketplaces.prequalify(platform, COMMAND_LINE, "Süd 1", provider, node)
    pump = asset("pump", node="bus-2", price=40, owner="house", rated_kw=10, gateway="gw")
    assets.put_assets(platform, COMMAND_LINE, table([pump]))
    assets.set_state(platform, COMMAND_LINE, "pump", AssetState.ACTIVE, waive=True)
    cold = [{"time": (NOON + hour * HOUR).isoformat(), "temperature_c": -5} for hour in range(-100, 14)]
    weather.put_weather(platform, COMMAND_LINE, table(cold))
    return gateways.register_key(platform, COMMAND_LINE, "gw", public_key_text(key))


def agent_settings(enrolment, port, clock):
    place = {"host": "127.0.0.1", "port": port}
    device, meter = {"profile": "waveshare-relay", "unit": 1} | place, {"profile": "eastron-sdm630", "unit": 2} | place
    return toml_text(
        gateway="gw",
        key_file="gw.key",
        store="gw.db",
        centre_public_key=enrolment.centre_public_key,
        broker={"port": enrolment.broker_port, "username": enrolment.username, "password": enrolment.password},
        timing={"control_interval_s": 1, "stagger_s": 0},
        assets=[{"name": "pump", "kind": "heat_pump", "rated_kw": 10, "device": device, "meter": meter}],
        clock=clock.model_dump(),
    )


def test_green_yellow_award_and_switch_beside_a_tap_a_red_and_an_outlier(tmp_path, start_simulator):
    clock, forecasts, net = SteppedClock(NOON - 7 * HOUR), tmp_path / "forecasts", network()
    pandapower.to_json(net, str(tmp_path / "grid.json"))
    (tmp_path / "measures.toml").write_text(TAP)
    # The agent is started late, so its silence until then is no fault.
    init_platform(tmp_path / "platform", settings_text(watch={"silent_after_min": 2000}))
    simulator = start_simulator(DEVICES, clock_from(NOON))
    with ExitStack() as stack:
        service = stack.enter_context(running_service(tmp_path / "platform", port=0, clock=clock))
        enrolment = furnish(service.platform, create_key_file(tmp_path / "gw.key"))
        secrets = {
            party: tokens.issue_token(service.platform, COMMAND_LINE, party).secret
            for party in ("grid", "dairy", "solar", "house")
        }
        (tmp_path / "token").write_text(secrets["grid"] + "\n")
        http = stack.enter_context(httpx.Client(base_url=f"{service.url}/api/v1", trust_env=False, timeout=60))

        def ask(party, path, body=None):
            headers = {"Authorization": f"Bearer {secrets[party]}"}
            return http.request("POST" if body else "GET", path, headers=headers, json=body).raise_for_status().json()

        def lights():
            return ask("grid", f"/marketplaces/Süd 1/phases?day={NOON.date()}")["items"]

        def statuses():
            return [light["status"] for light in lights()]

        def upload(marketplace="Süd 1"):
            return in_process(
                *("grid", "outlook", tmp_path / "grid.json", "--forecasts", forecasts, "--out", tmp_path / "out.json"),
                *("--measures", tmp_path / "measures.toml", "--margin", 0.5, "--token-file", tmp_path / "token"),
                *("--url", service.url, "--marketplace", marketplace),
            )

        write_forecasts(forecasts, QUARTERS, hours_before=range(7, 24))
        refused = upload("elsewhere")
        assert refused.returncode == 1
        assert all(words in refused.stderr for words in ("18 usable forecasts", "HTTP 404", "no marketplace"))

        write_forecast(forecasts, NOON - 24 * HOUR, NOON, QUARTERS)
        assert upload().returncode == 0
        assert [(light["phase"], light["status"]) for light in lights()] == [("green", "not_yet_open")]
        assert ask("dairy", "/notices")["items"] == []

        clock.run_to(NOON - 6 * HOUR)
        wait_until(lambda: statuses() == ["open"], "the opening")
        clock.run_to(NOON - 5 * HOUR)
        write_forecast(forecasts, NOON - 6 * HOUR, NOON, QUARTERS)
        outlier = write_forecast(forecasts, NOON - 5 * HOUR, NOON, [*QUARTERS[:OUTLYING], {"load-0": -500}])
        done = upload()
        assert "12:15 to 12:30\n  Tap trafo-0 to position 1\n" in done.stdout
        assert f"{outlier.name} is left out at 2027-03-16 12:45" in done.stderr
        assert [light["phase"] for light in lights()] == ["yellow", "green", "yellow", "green"]
        assert len(ask("dairy", "/marketplaces/Süd 1/tenders")["items"]) == 2
        offer = {"node": "bus-2", "direction": "up", "start": NOON.isoformat(), "end": (NOON + STEP).isoformat()}
        dear = offer | {"name": "cooling", "max_kw": 20, "price_eur_mwh": 900, "lump_sum_eur": 2}
        ask("dairy", "/marketplaces/Süd 1/offers", dear)

        clock.run_to(NOON - 3 * STEP)
        wait_until(lambda: statuses()[YELLOW] == "bought", "the award")
        [order] = ask("house", f"/days/{NOON.date()}/orders")["items"]
        assert (order["seller"], order["market"]) == ("pump", "yellow")
        assert excesses(solved(net, QUARTERS[YELLOW]))
        assert not excesses(solved(net, QUARTERS[YELLOW], more_kw={"storage-0": order["power_kw"]}))
        assert [each["state"] for each in ask("dairy", "/marketplaces/Süd 1/offers")["items"]] == ["rejected"]

        clock.run_to(NOON - STEP)
        wait_until(lambda: statuses()[RED] == "unmet", "the red phase")
        [red] = [notice for notice in ask("grid", "/notices")["items"] if notice["kind"] == "red"]
        [lack] = red["data"]["remainder"]
        orders = ask("house", f"/days/{NOON.date()}/orders")["items"]
        left = solved(net, QUARTERS[RED], more_kw={"storage-0": sum(each["power_kw"] for each in orders[1:])})
        assert lack["grid_component_name"] == "line-0"
        # The outlook's effectivity is the weakest on the way to the limit, so the remainder errs on the safe side.
        assert 0 <= 2.7 * (99.5 - left["line-0"]) - lack["amount"] < 0.3

        assert simulator.contacts(1) == (False, False)
        clock.run_to(NOON)
        (config := tmp_path / "gw.toml").write_text(agent_settings(enrolment, simulator.port, clock.running))
        agent = Child("the agent", [sys.executable, "-m", "edge_agent", "run", config], tmp_path / "gw.log")
        stack.callback(stop_all, [agent])
        wait_until(lambda: simulator.contacts(1) == (True, False), "the block")
        assert simulator.meter_power_w(2) < 100

        assert statuses() == ["bought", "free", "unmet", "free"]
        assert lights()[TAPPED]["measures"] == ["tap_changer"]
        assert ask("solar", "/notices")["items"] == []

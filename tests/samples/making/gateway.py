"""A real agent that has enrolled and followed a change of key, and loses its power in the middle of a call."""

import re
import sys

from typer.testing import CliRunner

from central.assets.kinds import AssetKind
from central.operations import gateways
from central.system.child import Child, stop_all
from central.web.http.server import serving_http
from edge_agent.cli.app import app
from tests.chain.conftest import AGENT, DEVICES, Chain
from tests.samples.stored import MARK, empty_tables, keep
from tests.support.clocks import HandClock
from tests.support.platforms.centre import DAY
from tests.support.platforms.linked import Linked
from tests.support.simulator import Simulator, clock_from, clock_toml
from tests.support.waiting import wait_until

FILES = ["agent.toml", "gateway.key", *(f"agent.db{end}" for end in ("", ".ledger", ".centre-key", ".enrolment"))]


def make(work, out):
    config, store = work / "agent.toml", work / "agent.db"
    with Simulator(work, DEVICES, clock_from(DAY.time_of(48))) as simulator:
        text = re.sub(r"(centre_public_key|broker) = .*\n", "", AGENT).format(port=simulator.port)
        # Late enough for the morning to give it a history.
        text = text.replace("stagger_s = 0", 'stagger_s = 0, baseline_time = "11:50"')
        config.write_text(text.lstrip())
        with Linked(work / "platform", clock=HandClock(DAY.time_of(44))) as centre:
            url = centre.enter_context(serving_http(centre.platform, 0, dict, dict))
            code = gateways.invite(*centre.desk, "gw-1").code
            assert CliRunner().invoke(app, ["enrol", str(config), "--url", url, "--code", code]).exit_code == 0
            for name, kind in (("pv-1", AssetKind.PV), ("hp-1", AssetKind.HEAT_PUMP)):
                centre.store.fleet.put_asset(name, "gw-1", kind)
            gateways.rotate_centre_key(*centre.desk)
            centre.dispatcher.send_forecast(DAY.time_of(48), [3.0] * 4, [400.0] * 4)
            centre.dispatcher.dispatch(DAY, Chain.orders)
            (work / "fast.toml").write_text(text + clock_toml(clock_from(DAY.time_of(44), 150)))
            agent = Child("the agent", [sys.executable, "-m", "edge_agent", "run", work / "fast.toml"], work / "log")
            try:
                wait_until(lambda: simulator.inverter_limit_percent(1) == 30 and simulator.contacts(2)[0], "the call")
                # With the broker gone, its next report stays in the outbox.
                centre.close()
                wait_until(lambda: not empty_tables(store), "a row in every table", 15)
                agent.process.kill()
            finally:
                stop_all([agent])
    keep(work, FILES, out / "gateway")
    enrolment = out / "gateway/agent.db.enrolment"
    enrolment.write_text(re.sub(r'(?<="password": ")[^"]+', MARK, enrolment.read_text()))

"""The demo from start to end."""

import json
import math
import signal
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from rich.console import Console

from central.demo.edge import Edge, free_port
from central.demo.errors import DemoError
from central.demo.market import DemoPlatform, found
from central.demo.progress import DemoProgress
from central.demo.running import ANSWER_TIMEOUT_S, START_TIMEOUT_S, Running
from central.demo.scenario import GRID_OPERATOR, PROVIDER, Scenario, owner_of
from central.demo.timeline import WaitingClock
from central.demo.village.day import VillageDay
from central.formats.writing import write_files
from central.market.order import AssetState
from central.market.party import COMMAND_LINE
from central.operations import assets, money
from central.platform.platform import Platform
from central.server.init import OPERATOR
from central.server.serving import running_service
from central.settlement.statement import month_of
from central.system.child import exiting_on_signals
from protocol.envelope import FROM_ALL_GATEWAYS
from protocol.link import BrokerSettings, Link


def run_demo(
    out: Path, broker: BrokerSettings | None = None, *, keep: bool = False, scenario: Scenario | None = None
) -> None:
    """Runs the village's day, or another, on `broker` or the embedded one. Writes into `out`, and prints as it goes.

    With `keep`, the platform then runs on until Ctrl-C. Raises `DemoError`, and `InputError` for an unwritable `out`.
    """
    write_files(out, {})  # fails now instead of in a minute
    scenario = scenario or VillageDay()
    setting, console = scenario.setting, Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    if broker:
        _require_connection(broker)
    with ExitStack() as stack:
        stack.enter_context(exiting_on_signals(signal.SIGTERM, signal.SIGHUP))
        work = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="flexclear-demo-")))
        with DemoProgress(console, setting.timeline) as progress:
            agents, devices = len(setting.gateways), len(setting.devices)
            progress.say(f"Starting the platform, {agents} agents and {devices} simulated devices")
            found(setting, work / "platform", broker, free_port())
            clock = WaitingClock(setting.timeline.start)
            market = DemoPlatform(stack.enter_context(running_service(work / "platform", port=0, clock=clock)))
            edge = stack.enter_context(Edge(setting, work))
            running = Running(setting, market, edge, progress)
            edge.launch()
            enrolments = [market.enrol(gateway, work / f"{gateway}.key") for gateway in setting.gateways]
            scenario.furnish(market, work)
            for device in setting.devices:
                assets.set_state(market.platform, COMMAND_LINE, device.name, AssetState.ACTIVE, waive=True)
            if not running.wait_for(edge.all_wait_for_settings, START_TIMEOUT_S):
                raise DemoError(f"the agents did not start within {START_TIMEOUT_S:.0f} s")
            clock.running = progress.clock = setting.timeline.start_clock()
            edge.start(enrolments, clock.running)
            scenario.play(running)
            running.wait_until(setting.day.end)
            running.say("Collecting the last readings, and settling")
            running.wait_for_stage("settle")
        console.print("\n".join(["", *_write(out, market.platform, scenario)]))
        if keep:
            console.print(f"\nThe platform runs on until Ctrl-C; the delivery day is {setting.day.date}. Sign in as:")
            for party in (OPERATOR, GRID_OPERATOR, PROVIDER, owner_of(setting.gateways[0])):
                console.print(f"{party:16} {market.link_for(party)}")
            with suppress(KeyboardInterrupt):
                running.wait_for(lambda: False, math.inf)


def _require_connection(broker: BrokerSettings) -> None:
    link = Link(broker, FROM_ALL_GATEWAYS, lambda *_: None, lambda: None)
    link.start()
    try:
        if not link.wait_until_ready(ANSWER_TIMEOUT_S):
            raise DemoError(f"the broker at {broker.host}:{broker.port} cannot be reached, or wants a login")
    finally:
        link.stop()


def _write(out: Path, platform: Platform, scenario: Scenario) -> list[str]:
    """Returns the closing lines."""
    day, (report, summary, lines) = scenario.setting.day.date, scenario.results(platform)
    write_files(out / "demo-case", platform.store.days.files(day, "case"))
    write_files(out / "demo-result", platform.store.days.files(day, "round-0"))
    write_files(
        out,
        {
            "statement.html": money.statement_page(platform, COMMAND_LINE, GRID_OPERATOR, month_of(day)),
            "report.html": report,
            "summary.json": json.dumps(summary, indent=2) + "\n",
        },
    )
    net_eur = money.get_statement(platform, COMMAND_LINE, GRID_OPERATOR, month_of(day)).total.net_eur
    return [*lines, f"Settled     {net_eur} EUR for what the meters verify", f"Report      {out / 'report.html'}"]

"""The demo from start to end."""

import json
import math
import signal
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path

from rich.console import Console

from central.demo import case_files, timeline
from central.demo.edge import Edge, free_port
from central.demo.errors import DemoError
from central.demo.market import Market, found
from central.demo.outcome import Outcome, measure_outcome
from central.demo.progress import Progress
from central.demo.report import closing_lines, report_page
from central.demo.village import BATTERY, DAY, DEVICES, GATEWAYS, GRID_OPERATOR, PROVIDER, owner_of
from central.dispatch.child import exiting_on_signals
from central.formats.writing import write_files
from central.market.offer import Floats
from central.market.order import AssetState
from central.market.party import COMMAND_LINE
from central.service.desks import assets, money
from central.service.founding import OPERATOR
from central.service.platform import Platform
from central.service.serving import running_service
from central.settlement.statement import month_of
from protocol.link import BrokerSettings, Link
from protocol.topics import FROM_ALL_GATEWAYS

_POLL_S = 0.1
_START_TIMEOUT_S = 120.0
_ANSWER_TIMEOUT_S = 10.0


def run_demo(out: Path, broker: BrokerSettings | None = None, *, keep: bool = False) -> None:
    """Runs the day on `broker` or the embedded one, writes into `out`, and prints progress and a summary.

    With `keep`, the platform then runs on until Ctrl-C. Raises `DemoError`, and `InputError` for an unwritable `out`.
    """
    write_files(out, {})  # fails now instead of in a minute
    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    if broker:
        _require_connection(broker)
    with ExitStack() as stack:
        stack.enter_context(exiting_on_signals(signal.SIGTERM, signal.SIGHUP))
        work = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="flexclear-demo-")))
        with Progress(console) as progress:
            progress.say(f"Starting the platform, {len(GATEWAYS)} agents and {len(DEVICES)} simulated devices")
            found(work / "platform", broker, free_port())
            clock = timeline.WaitingClock(timeline.START)
            market = Market(stack.enter_context(running_service(work / "platform", port=0, clock=clock)))
            demo = _Demo(market, stack.enter_context(Edge(work)), progress)
            demo.start(work, clock)
            baselines_kw = demo.trade()
            demo.deliver()
        outcome = measure_outcome(market.platform.store, baselines_kw)
        _write(out, market.platform, outcome)
        statement = money.get_statement(market.platform, COMMAND_LINE, GRID_OPERATOR, month_of(DAY.date))
        settled = f"Settled     {statement.total.net_eur} EUR for what the meters verify"
        console.print("\n".join(["", *closing_lines(outcome), settled, f"Report      {out / 'report.html'}"]))
        if keep:
            console.print(f"\nThe platform runs on until Ctrl-C; the delivery day is {DAY.date}. Sign in as:")
            for party in (OPERATOR, GRID_OPERATOR, PROVIDER, owner_of(GATEWAYS[0])):
                console.print(f"{party:16} {market.link_for(party)}")
            with suppress(KeyboardInterrupt):
                demo.wait_for(lambda: False, math.inf)


class _Demo:
    """Acts as the parties, and looks on. The platform's own timetable does the rest."""

    def __init__(self, market: Market, edge: Edge, progress: Progress) -> None:
        self._market = market
        self._platform = market.platform
        self._store = market.platform.store
        self._edge = edge
        self._progress = progress

    def start(self, work: Path, clock: timeline.WaitingClock) -> None:
        market = self._market
        self._edge.launch()
        enrolments = [market.enrol(gateway, work / f"{gateway}.key") for gateway in GATEWAYS]
        market.upload(OPERATOR, "assets", case_files.assets_file())
        for device in DEVICES:
            assets.set_state(self._platform, COMMAND_LINE, device.name, AssetState.ACTIVE, waive=True)
        market.upload(OPERATOR, "weather", case_files.weather_file())
        market.upload(GRID_OPERATOR, "effectivity", case_files.effectivity_file())
        market.upload(PROVIDER, f"days/{DAY.date}/offers?name={BATTERY}.csv", case_files.battery_offer_file())
        if not self.wait_for(self._edge.all_wait_for_settings, _START_TIMEOUT_S):
            raise DemoError(f"the agents did not start within {_START_TIMEOUT_S:.0f} s")
        clock.running = self._progress.clock = timeline.start_clock()
        self._edge.start(enrolments, clock.running)

    def trade(self) -> dict[str, Floats]:
        """Returns the baselines that the demand was derived from."""

        def all_reported() -> bool:
            return len({asset for asset, _ in self._store.metering.baselines_kw(DAY)}) == len(DEVICES)

        self._progress.say("The agents watch their devices for a day")
        self._wait_until(timeline.BASELINES_DUE)
        self.wait_for(all_reported, _ANSWER_TIMEOUT_S)
        reported_kw = case_files.whole_baselines_kw(self._store.metering.baselines_kw(DAY))
        baselines_kw = case_files.without_cycles(reported_kw)
        self._progress.say("Their baselines show two overloads tomorrow; the grid operator uploads its demand")
        self._market.upload(GRID_OPERATOR, "demand", case_files.demand_file(baselines_kw))
        self._wait_until(timeline.GATE)
        self._progress.say("The gate closes; pooling and clearing")
        self._wait_for_stage("dispatch")
        if not (calls := self._store.schedules.calls(DAY.start, DAY.end)):
            raise DemoError("the clearing found no calls in its time; is the machine very busy?")
        self._progress.say(f"{len(calls)} calls go out")
        if self.wait_for(
            lambda: not self._store.schedules.unacknowledged(self._platform.clock.now()), _ANSWER_TIMEOUT_S
        ):
            self._progress.say("Every agent has answered its signed schedule")
        return baselines_kw

    def deliver(self) -> None:
        for moment, text in (
            (timeline.NOON, "Noon: PV plants are capped"),
            (timeline.EVENING, "Evening: heat pumps take turns to pause"),
            (DAY.end, "Collecting the last readings, and settling"),
        ):
            self._wait_until(moment)
            self._progress.say(text)
        self._wait_for_stage("settle")

    def wait_for(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not (met := condition()) and time.monotonic() < deadline_s:
            self._edge.check()
            time.sleep(_POLL_S)
        return met

    def _wait_until(self, moment: datetime) -> None:
        self.wait_for(lambda: self._platform.clock.now() >= moment, math.inf)

    def _wait_for_stage(self, stage: str) -> None:
        if not self.wait_for(lambda: stage in self._store.days.stages(DAY.date), _START_TIMEOUT_S):
            seen = "; ".join(f"{each.stage}: {each.detail}" for each in self._store.days.stages(DAY.date).values())
            raise DemoError(f"the platform did not get to the stage {stage} ({seen})")


def _require_connection(broker: BrokerSettings) -> None:
    link = Link(broker, FROM_ALL_GATEWAYS, lambda *_: None, lambda: None)
    link.start()
    try:
        if not link.wait_until_ready(_ANSWER_TIMEOUT_S):
            raise DemoError(f"the broker at {broker.host}:{broker.port} cannot be reached, or wants a login")
    finally:
        link.stop()


def _write(out: Path, platform: Platform, outcome: Outcome) -> None:
    write_files(out / "demo-case", platform.store.days.files(DAY.date, "case"))
    write_files(out / "demo-result", platform.store.days.files(DAY.date, "round-0"))
    write_files(
        out,
        {
            "statement.html": money.statement_page(platform, COMMAND_LINE, GRID_OPERATOR, month_of(DAY.date)),
            "report.html": report_page(outcome),
            "summary.json": json.dumps(outcome.summary(), indent=2) + "\n",
        },
    )

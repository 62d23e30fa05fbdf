"""The demo from start to end."""

import json
import math
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path

from nacl.signing import SigningKey
from rich.console import Console

from central import day_ahead
from central.demo import timeline
from central.demo.case_files import case_files, whole_baselines_kw
from central.demo.edge import Edge
from central.demo.errors import DemoError
from central.demo.outcome import Outcome, measure_outcome
from central.demo.progress import Progress
from central.demo.report import closing_lines, report_page
from central.demo.village import DAY, DEVICES, GATEWAYS
from central.dispatch import BrokerError, Dispatcher, embedded_broker
from central.formats.writing import write_files
from central.market.case import Case
from central.market.offer import Floats
from central.market.result import Result
from central.store import Store
from protocol.clock import FastClock
from protocol.day import STEP
from protocol.keys import create_key_file, public_key_text
from protocol.link import BrokerSettings, Link
from protocol.topics import FROM_ALL_GATEWAYS

_POLL_S = 0.1
_START_TIMEOUT_S = 120.0
_ANSWER_TIMEOUT_S = 10.0
_CLEARING_GAP = 0.1
_CLEARING_LIMIT_S = 10.0


def run_demo(out: Path, broker: BrokerSettings | None = None) -> None:
    """Runs the day on `broker` or the embedded one, writes into `out`, and prints progress and a summary.

    Raises `InputError` if `out` cannot be written, and `DemoError`.
    """
    write_files(out, {})  # fails now instead of in a minute
    console = Console(highlight=False)
    with ExitStack() as stack:
        stack.enter_context(_exiting_on_signals())
        progress = stack.enter_context(Progress(console))
        work = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="flexclear-demo-")))
        try:
            broker = broker or stack.enter_context(embedded_broker(work / "broker"))
        except BrokerError as error:
            raise DemoError(str(error)) from None
        _require_connection(broker)
        store, edge = stack.enter_context(Store(work / "centre.db")), stack.enter_context(Edge(work))
        demo = _Demo(work, store, edge, progress)
        key = SigningKey.generate()
        clock = demo.start(public_key_text(key), broker)
        with Dispatcher(store, key, broker, clock, resend_interval_s=2.0) as dispatcher:
            baselines_kw = demo.learn(clock)
            files = case_files(baselines_kw)
            case, result = demo.trade(files, dispatcher, clock)
            demo.deliver(clock)
        outcome = measure_outcome(store, result, baselines_kw)
    _write(out, files, case, result, outcome)
    lines = ["", *closing_lines(outcome), f"Report      {out / 'report.html'}"]
    console.print("\n".join(lines), markup=False, emoji=False, soft_wrap=True)


class _Demo:
    def __init__(self, work: Path, store: Store, edge: Edge, progress: Progress) -> None:
        self._work = work
        self._store = store
        self._edge = edge
        self._progress = progress

    def start(self, centre_key: str, broker: BrokerSettings) -> FastClock:
        self._progress.say(f"Starting {len(GATEWAYS)} agents and {len(DEVICES)} simulated PV plants and heat pumps")
        self._edge.launch()
        for gateway in GATEWAYS:
            self._store.fleet.put_gateway(gateway, public_key_text(create_key_file(self._work / f"{gateway}.key")))
        for device in DEVICES:
            self._store.fleet.put_asset(device.name, device.gateway, device.kind)
        if not self._wait_for(self._edge.all_wait_for_settings, _START_TIMEOUT_S):
            raise DemoError(f"the agents did not start within {_START_TIMEOUT_S:.0f} s")
        clock = self._progress.clock = timeline.start_clock()
        self._edge.start(centre_key, broker, clock)
        return clock

    def learn(self, clock: FastClock) -> dict[str, Floats]:
        def all_reported() -> bool:
            return len({asset for asset, _ in self._store.metering.baselines_kw(DAY)}) == len(DEVICES)

        self._progress.say("The agents watch their devices for a day")
        self._wait_until(clock, timeline.BASELINES_DUE)
        self._wait_for(all_reported, _ANSWER_TIMEOUT_S)
        return whole_baselines_kw(self._store.metering.baselines_kw(DAY))

    def trade(self, files: Mapping[str, str], dispatcher: Dispatcher, clock: FastClock) -> tuple[Case, Result]:
        self._progress.say("Their baselines show two overloads tomorrow; pooling and clearing")
        write_files(self._work / "case", files)
        case = day_ahead.load_case(self._work / "case")
        result = day_ahead.clear(case, gap=_CLEARING_GAP, time_limit_s=_CLEARING_LIMIT_S)
        if not result.calls:
            raise DemoError("the clearing found no calls in its time; is the machine very busy?")
        calls = sum(len(schedule.calls) for schedule in dispatcher.dispatch(DAY, result.calls))
        self._progress.say(f"{len(case.offers)} offers cleared for {result.cost_eur:.2f} EUR; sending {calls} calls")
        if self._wait_for(lambda: not self._store.schedules.unacknowledged(clock.now()), _ANSWER_TIMEOUT_S):
            self._progress.say("Every agent has answered its signed schedule")
        return case, result

    def deliver(self, clock: FastClock) -> None:
        def all_reported() -> bool:
            return len(self._store.metering.readings(DAY.end - STEP, DAY.end)) == len(DEVICES)

        for moment, text in (
            (timeline.NOON, "Noon: PV plants are capped"),
            (timeline.EVENING, "Evening: heat pumps take turns to pause"),
            (DAY.end, "Collecting the last readings"),
        ):
            self._wait_until(clock, moment)
            self._progress.say(text)
        self._wait_for(all_reported, _ANSWER_TIMEOUT_S)

    def _wait_until(self, clock: FastClock, moment: datetime) -> None:
        self._wait_for(lambda: clock.now() >= moment, math.inf)

    def _wait_for(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not (met := condition()) and time.monotonic() < deadline_s:
            self._edge.check()
            time.sleep(_POLL_S)
        return met


def _require_connection(broker: BrokerSettings) -> None:
    link = Link(broker, FROM_ALL_GATEWAYS, lambda *_: None, lambda: None)
    link.start()
    try:
        if not link.wait_until_ready(_ANSWER_TIMEOUT_S):
            raise DemoError(f"the broker at {broker.host}:{broker.port} cannot be reached, or refuses the login")
    finally:
        link.stop()


def _write(out: Path, files: Mapping[str, str], case: Case, result: Result, outcome: Outcome) -> None:
    write_files(out / "demo-case", files)
    day_ahead.write_result(case, result, out / "demo-result")
    write_files(
        out, {"report.html": report_page(outcome), "summary.json": json.dumps(outcome.summary(), indent=2) + "\n"}
    )


@contextmanager
def _exiting_on_signals() -> Iterator[None]:
    """Lets SIGTERM and a closed terminal unwind the stack, as Ctrl-C does."""

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    with ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if threading.current_thread() is threading.main_thread() and signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, leave))
        yield

"""Shows the stage and the simulated time: live on a terminal, and as plain lines elsewhere."""

from datetime import UTC, datetime
from typing import Self
from zoneinfo import ZoneInfo

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table

from central.demo.timeline import Timeline
from protocol.clock import FastClock


class DemoProgress:
    def __init__(self, console: Console, timeline: Timeline) -> None:
        self._timeline = timeline
        self.clock: FastClock | None = None
        self._console = console
        self._spinner = Spinner("dots")
        self._live = Live(console=console, get_renderable=self._bar, transient=True)

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def say(self, text: str) -> None:
        self._console.print(f"{self._time():9}  {text}", markup=False, soft_wrap=True)

    def _time(self) -> str:
        zone = ZoneInfo(self._timeline.day.timezone)
        return f"{self.clock.now().astimezone(zone):%a %H:%M}" if self.clock else ""

    def _bar(self) -> Table:
        row = Table.grid(padding=(0, 2))
        if self.clock is None:
            row.add_row(self._spinner)
        else:
            total_s = (self.clock.real_time_of(self._timeline.end) - self.clock.real_start).total_seconds()
            passed_s = (datetime.now(UTC) - self.clock.real_start).total_seconds()
            row.add_row(
                self._time(), ProgressBar(total_s, passed_s, width=40), f"{max(total_s - passed_s, 0):.0f} s left"
            )
        return row

"""Child processes that do not outlive their parent."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

_DIE_WITH_PARENT = Path(__file__).with_name("die_with_parent.py")
_GRACE_S = 5.0


class Child:
    """Runs `command` in the folder of `log`, and writes its output there.

    On Linux it is killed when the thread that started it ends, even by SIGKILL.
    """

    def __init__(self, name: str, command: Sequence[str | Path], log: Path) -> None:
        self.name = name
        self._log = log
        if sys.platform == "linux":
            command = [sys.executable, "-I", "-S", _DIE_WITH_PARENT, str(os.getpid()), *command]
        with log.open("wb") as output:
            # In its own session it misses the terminal's Ctrl-C, so the parent decides the order of stopping.
            self.process = subprocess.Popen(
                command, cwd=log.parent, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
            )

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def output(self) -> str:
        return self._log.read_text(encoding="utf-8", errors="replace")

    def last_words(self, lines: int = 5) -> str:
        return "\n".join(self.output().splitlines()[-lines:])


@contextmanager
def exiting_on_signals(*numbers: signal.Signals) -> Iterator[None]:
    """Those signals unwind the stack, so that all is cleaned up. One that is ignored or handled stays so."""

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    with ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                stack.callback(signal.signal, number, signal.signal(number, leave))
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Holds Ctrl-C and SIGTERM back, so that none falls between starting a child and noting it down."""
    received: list[int] = []
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                    earlier = signal.signal(number, lambda caught, _frame: received.append(caught))
                    stack.callback(signal.signal, number, earlier)
            yield
    finally:
        for caught in received:
            signal.raise_signal(caught)


def stop_all(children: Iterable[Child]) -> None:
    """Asks them to end, and kills those that take too long. A second Ctrl-C kills them at once."""
    processes = [child.process for child in children]
    deadline = time.monotonic() + _GRACE_S
    try:
        for process in processes:
            process.terminate()
        while time.monotonic() < deadline and any(process.poll() is None for process in processes):
            time.sleep(0.02)
    finally:
        for process in processes:
            process.kill()
        for process in processes:
            process.wait()

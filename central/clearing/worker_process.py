"""A local worker: takes pickled tasks from its parent on standard input, and ends when that closes."""

import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any

import central.clearing.milp.rounds  # noqa: F401  (loaded while the parent still reads the case)


def main() -> None:
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    # A solver that prints must not write into the replies.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        task, deadline = requests.get()
        try:
            outcome = task(deadline)
        except Exception as error:
            outcome = error
        pickle.dump(outcome, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()


def _listen(requests: queue.SimpleQueue[Any]) -> None:
    deadline = None
    try:
        while True:
            if request := pickle.load(sys.stdin.buffer):
                _, deadline = request
                requests.put(request)
            elif deadline:
                deadline.end()
    finally:
        # The parent is gone, so nothing here is wanted any more: not even a solver that this process started.
        if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)
        os._exit(0)


if __name__ == "__main__":
    main()

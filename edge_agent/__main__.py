"""The `flexclear-edge` command. The agent itself runs for years, so it starts without the command-line library."""

import ctypes
import logging
import sys
from contextlib import suppress
from pathlib import Path

from protocol.faults import BAD_INPUT_EXIT_CODE, InputError

_M_ARENA_MAX = -8


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s", datefmt="%F %T%z")
    # It logs every failed attempt; the agent logs a failure once.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    # sqlite-utils loads these if they are installed, which more than doubles the memory and the start-up time.
    for name in ("numpy", "pandas"):
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    try:
        match sys.argv[1:]:
            case ["run", config] if not config.startswith("-"):
                # glibc would give each thread a heap of its own. Other C libraries have no such function.
                with suppress(AttributeError):
                    ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
                from edge_agent.service.process import serve

                serve(Path(config))
            case _:
                from edge_agent.cli.app import app

                app(prog_name="flexclear-edge")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT_EXIT_CODE)


if __name__ == "__main__":
    main()

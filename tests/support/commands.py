"""Runs the `flexclear` command."""

import subprocess
import sys

FLEXCLEAR = [sys.executable, "-m", "central.cli"]


def flexclear(*arguments, cwd=None):
    done = subprocess.run([*FLEXCLEAR, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    return done

"""Runs the `flexclear` command."""

import io
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

from central import cli
from tests.support import ROOT

FLEXCLEAR = [sys.executable, "-m", "central.cli"]


def flexclear(*arguments, cwd=None):
    done = subprocess.run([*FLEXCLEAR, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def in_process(*arguments):
    """Like `flexclear`, for commands whose imports would take seconds in each new process."""
    words, out, err = ["flexclear", *map(str, arguments)], io.StringIO(), io.StringIO()
    with mock.patch("sys.argv", words), redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        cli.main()
    return subprocess.CompletedProcess(words, ended.value.code, out.getvalue(), err.getvalue())


def documented(page):
    """The arguments of each `flexclear` line in that page's shell blocks."""
    text = (ROOT / page).read_text()
    lines = (line for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL) for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("flexclear ")]

"""Reads the manual's pages, and runs their shell blocks."""

import os
import re
import shlex
import shutil
import subprocess
from string import Template

import pytest

from tests.support import ROOT
from tests.support.commands import in_process

# A guide's shell block that starts like this is the only kind that no test runs.
NEEDS_ROOT = "# As root on the gateway"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def runnable_blocks(page):
    """The lines of each shell block that needs neither root nor hardware."""
    return [block.splitlines() for block in blocks(page, "sh") if not block.startswith(NEEDS_ROOT)]


class Shell:
    """Runs `flexclear` in this process and `curl` for real, and keeps variables. Any failure fails the test."""

    def __init__(self, url=None, **variables):
        self.url, self.variables = url, variables

    def words(self, line):
        line = line.replace("http://127.0.0.1:8000", self.url) if self.url else line
        return [Template(word).substitute(self.variables) for word in shlex.split(line, comments=True)]

    def run(self, line):
        """What the line printed."""
        if captured := re.fullmatch(r"(\w+)=\$\((.*)\)", line):
            self.variables[captured[1]] = self.run(captured[2]).strip()
            return ""
        program, *arguments = words = self.words(line)
        if "=" in program:
            self.variables.update(word.split("=", 1) for word in words)
            return ""
        assert program in ("flexclear", "curl"), line
        done = in_process(*arguments) if program == "flexclear" else _curl(arguments)
        assert done.returncode == 0, (line, done.stdout, done.stderr)
        return done.stdout

    def run_all(self, lines):
        return [printed for printed in map(self.run, lines) if printed]


def _curl(arguments):
    if not shutil.which("curl"):
        pytest.skip("curl is not on PATH")
    command = ["curl", "--disable", "--silent", "--show-error", "--fail-with-body", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False, env={"PATH": os.environ["PATH"]})

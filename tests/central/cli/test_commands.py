import json
import os
import re
import shlex
import signal
import subprocess
import sys
from importlib.metadata import version

import psutil
import pytest

from benchmarks import cases as generated
from tests.support import ROOT
from tests.support.commands import FLEXCLEAR, flexclear
from tests.support.files.cases import offer, problem, write_case


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "case", [problem([5])], [offer("a", [0])])


def test_the_documented_commands_and_program_work(tmp_path):
    commands = re.findall(r"^flexclear (.*)", (ROOT / "docs/README.md").read_text(), re.MULTILINE)
    done = [flexclear(*shlex.split(command), cwd=tmp_path) for command in commands]
    assert [run.returncode for run in done] == [0] * 4
    assert done[3].stdout.startswith("dairy-battery was")
    assert {path.name for path in (tmp_path / "my-result").iterdir()} == {
        "awards.csv",
        "calls.csv",
        "result.json",
        "report.html",
    }

    (program,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text(), re.DOTALL)
    (tmp_path / "program.py").write_text(program)
    assert (
        "pv-pool"
        in subprocess.run(
            [sys.executable, "program.py"], cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout
    )


def test_verify_rejects_a_tampered_file(case, tmp_path):
    assert flexclear("clear", case, "--out", tmp_path / "out", "--solver", "CBC").returncode == 0
    awards = tmp_path / "out" / "awards.csv"
    awards.write_text(awards.read_text().replace(",10,", ",9,"))
    done = flexclear("verify", case, tmp_path / "out")
    assert (done.returncode, "9 kW was not offered" in done.stdout) == (1, True)


def test_bad_input_exits_with_2_and_writes_nothing(case, tmp_path):
    (case / "offers" / "n.csv").write_text("Time,Power+,Price+\n0:00,NaN,-1\n")
    done = flexclear("clear", case, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert "n.csv, line 2, column Power+" in done.stderr and "n.csv, line 2, column Price+" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("clear case --out out --gap 5", "--gap"),
        ("clear case --out out --time-limit nan", "--time-limit"),
        ("clear case --out out --solver abacus", "no solver 'abacus'"),
        ("clear case --out case/demand.json", "is a file"),
        ("clear case --out case/offers", "read as offers"),
        ("example table6 case", "not empty"),
        ("verify case nowhere", "result.json: the file is missing"),
        ("demo --broker nonsense", "--broker"),
    ],
)
def test_bad_arguments(case, arguments, message):
    done = flexclear(*arguments.split(), cwd=case.parent)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_several_cases_get_a_folder_each(case, tmp_path):
    other = write_case(tmp_path / "other", [problem([5, 5])], [offer("a", [0, 1])])
    assert flexclear("clear", case, other, "--out", tmp_path / "out").returncode == 0
    costs = [
        json.loads((tmp_path / "out" / name / "result.json").read_text())["cost_eur"] for name in ("case", "other")
    ]
    assert costs == pytest.approx([0.1, 0.2])


def test_ctrl_c_keeps_the_best_so_far_and_leaves_no_process(tmp_path):
    case = generated.write_case(tmp_path / "case", generated.KINDS["feeder-pv"], seed=1)
    command = [*FLEXCLEAR, "clear", case, "--out", tmp_path / "out", "--gap", "0", "--time-limit", "3000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        assert any("bound 0.00" not in line for line in process.stderr if line.startswith("Clearing"))
        workers = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == 0
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert result["status"] == "time_limit" and result["cost_eur"] > 0
    assert workers and not any(worker.is_running() for worker in workers)
    assert flexclear("verify", case, tmp_path / "out").returncode == 0


def test_both_commands_tell_their_version():
    for module in ("central.cli", "edge_agent"):
        said = subprocess.run([sys.executable, "-m", module, "--version"], capture_output=True, text=True, check=True)
        assert said.stdout == f"flexclear {version('flexclear')}\n"

"""The search on cases too large to solve outright, and with workers and solvers that misbehave."""

import os
import subprocess
import sys

import highspy
import numpy as np
import psutil
import pytest

import flexclear
from benchmarks.cases import Kind, write_case
from central.cases.day_ahead import clear_cases, write_model
from central.clearing.deadline import Deadline
from central.clearing.mechanisms import ClearingOptions
from central.clearing.milp import solvers
from central.clearing.milp.best_days import BestDays
from central.clearing.milp.model import Model
from central.clearing.milp.solvers import Effort, solve
from central.clearing.parts import independent_parts
from central.clearing.workers import Cluster, InThread, LocalProcesses
from central.market.method import Method
from tests.support.files.cases import BLOCKING, CALLS, LONGEST, SHORTEST, TOTAL, effect, offer, problem

# Reached only after several rounds.
GAP = 0.035


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return flexclear.load_case(write_case(tmp_path_factory.mktemp("case"), Kind(2, heat_pumps=300), seed=1))


@pytest.fixture(scope="module")
def local_result(case):
    return flexclear.clear(case, gap=GAP, time_limit_s=200)


def test_the_result_does_not_depend_on_the_workers(case, local_result):
    assert local_result.status == "within_gap"
    assert clear_cases([case], Method.MILP, ClearingOptions(GAP, "HiGHS", InThread()), Deadline(200)) == [local_result]
    assert psutil.Process().children(recursive=True) == []


def test_parts_share_no_offer_and_no_cap(load):
    given = [problem([5]), problem([5], "far")], [offer("a", [0]), offer("b", [0], terms={"Node": "m"})]
    apart = [effect(), effect("m", name="far")]
    assert len(independent_parts(load(*given, apart))) == 2
    assert len(independent_parts(load(*given, [*apart, effect("m")]))) == 1
    assert len(independent_parts(load(*given, apart, {"max_cost_per_step": 9}))) == 1


def test_best_days_equal_the_model_over_long_days(load):
    random = np.random.default_rng(0)
    choices = {CALLS: [1, 2, 5], TOTAL: [1, 3, 8], LONGEST: [0.5, 2, 5], SHORTEST: [0.5, 1], BLOCKING: [0.5, 3]}
    offers = []
    for number in range(40):
        terms = {key: random.choice(values) for key, values in choices.items() if random.random() < 0.6}
        steps = np.flatnonzero(random.random(60) < 0.9).tolist()
        offers.append(offer(f"o{number}", steps, 1, random.integers(0, 160, len(steps)).tolist(), terms))
    (program,) = independent_parts(load([problem([1] * 60, under_penalty=0.1)], offers))
    step_eur = np.where(program.modes.high_kw > 0, program.modes.cost_eur_kw - 0.025, np.inf)
    least_eur, called = BestDays(program.bids)(step_eur, np.zeros_like(step_eur))
    for index, bid in enumerate(program.bids):
        _, optimum_eur = solve(Model(program.around(program.idle(), np.array([index]))), "HiGHS", Effort(Deadline(60)))
        assert least_eur[index] == pytest.approx(optimum_eur - 60 * 0.025, abs=1e-7)
        assert step_eur[index, called[index]].sum() == pytest.approx(least_eur[index])
        assert bid.allows(called[index] - 1, called[index] * 1.0)


def test_a_solver_is_not_taken_at_its_word(load, monkeypatch):
    (program,) = independent_parts(load([problem([5, 5])], [offer("a", [0, 1], terms={LONGEST: 0.25})]))

    def claims(value):
        def run(model, *_):
            for variable, _ in model.objective:
                variable.varValue = value
            return True, 1e6

        return run

    monkeypatch.setattr(solvers, "_by_highs", claims(1))
    assert solve(Model(program), "HiGHS", Effort(Deadline(9))) == (None, 0)
    monkeypatch.setattr(solvers, "_by_highs", claims(0))
    assert solve(Model(program), "HiGHS", Effort(Deadline(9)))[1] == 0


def test_a_worker_that_hangs_is_killed_at_the_deadline(case):
    class Frozen(LocalProcesses):
        def submit(self, task, deadline):
            self.warm_up()
            for child in psutil.Process().children():
                child.suspend()
            return super().submit(task, deadline)

    (result,) = clear_cases([case], Method.MILP, ClearingOptions(0, "HiGHS", Frozen()), Deadline(2))
    assert (result.status, result.awards, flexclear.verify(case, result)) == ("time_limit", (), [])
    assert psutil.Process().children() == []


def test_a_worker_that_dies_is_replaced(case, caplog):
    killed = []

    def kill_one(progress):
        if not killed and (children := psutil.Process().children()):
            killed.append(children[0].kill())

    (result,) = clear_cases(
        [case], Method.MILP, ClearingOptions(0.1, "HiGHS", LocalProcesses(), kill_one), Deadline(200)
    )
    assert result.status == "within_gap"
    assert "its process ended" in caplog.text


def test_a_cluster_gives_the_same_result_although_a_worker_is_killed(case, local_result, tmp_path):
    from distributed import Client

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
    dask, common = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "at.json"],
    )
    common += ["--dashboard-address", "127.0.0.1:0"]
    processes = [subprocess.Popen([*dask, "scheduler", *common, "--port", "0"], **quiet)]
    processes += [subprocess.Popen([*dask, "worker", *common, "--no-nanny", "--nthreads", "1"], **quiet) for _ in "ab"]
    try:
        with Client(scheduler_file=str(tmp_path / "at.json"), set_as_default=False, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            pids, killed = client.run(os.getpid), []

            def kill_a_busy_one(progress):
                if not killed and (busy := [address for address, tasks in client.processing().items() if tasks]):
                    killed.append(psutil.Process(pids[busy[0]]).kill())

            workers = Cluster(client.scheduler.address, 30)
            results = clear_cases(
                [case, case], Method.MILP, ClearingOptions(GAP, "HiGHS", workers, kill_a_busy_one), Deadline(200)
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert (workers.slots, len(killed)) == (2, 1)
    assert results == [local_result, local_result]


def test_the_exported_model_has_the_same_optimum(load, tmp_path):
    offers = [offer("WP-1", range(4), terms={LONGEST: 0.5}), offer("WP 1", range(4), 4, 70, {"Partial Call": "x"})]
    case = load([problem([12, 5, 9, 3])], offers)
    write_model(case, tmp_path / "model.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "model.mps"))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(flexclear.clear(case, gap=0).objective_eur)

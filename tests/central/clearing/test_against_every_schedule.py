"""Each method against trying every schedule, on seeded cases that mix every feature."""

import itertools

import pytest

import flexclear
from central.clearing.deadline import Deadline
from central.clearing.milp import rounds
from central.clearing.milp.model import Model
from central.clearing.milp.reduction import reduced
from central.clearing.milp.solvers import HIGHS, Effort, solve
from central.clearing.parts import independent_parts
from tests.support.files.tiny_cases import optimum_eur, tiny_case

KINDS = pytest.mark.parametrize(("continuous", "count"), [(False, 200), (True, 40)], ids=["levels", "continuous"])


@pytest.fixture(scope="module")
def solved_cases(tmp_path_factory):
    """The first seeds whose schedules can all be tried: each seed, its case and its optimum."""
    known = {}

    def cases(continuous):
        for seed in itertools.count():
            if (seed, continuous) not in known:
                tiny = tiny_case(seed, continuous)
                best_eur, folder = optimum_eur(tiny, 400_000), tmp_path_factory.mktemp("case")
                known[seed, continuous] = best_eur is not None and (
                    seed,
                    flexclear.load_case(tiny.write(folder)),
                    best_eur,
                )
            if known[seed, continuous]:
                yield known[seed, continuous]

    return lambda continuous, count: itertools.islice(cases(continuous), count)


def close_to(eur):
    return pytest.approx(eur, rel=1e-5, abs=1e-6)


@KINDS
def test_clearing_finds_the_optimum_and_proves_it(solved_cases, continuous, count):
    for seed, case, best_eur in solved_cases(continuous, count):
        result = flexclear.clear(case, gap=0)
        assert (result.status, result.objective_eur) == ("optimal", close_to(best_eur)), seed
        assert result.bound_eur <= best_eur + 1e-6, seed


@KINDS
@pytest.mark.parametrize("prepare", [lambda program: program, reduced], ids=["whole", "reduced"])
def test_the_model_alone_finds_the_optimum(solved_cases, continuous, count, prepare):
    for seed, case, best_eur in solved_cases(continuous, count):
        found_eur = proven_eur = 0
        for program in map(prepare, independent_parts(case)):
            schedule, bound_eur = solve(Model(program), HIGHS, Effort(Deadline(60)))
            found_eur += program.objective_eur(schedule or program.idle())
            proven_eur += bound_eur
        assert (found_eur, proven_eur) == (close_to(best_eur), close_to(best_eur)), seed


@KINDS
def test_the_search_for_large_cases_finds_the_optimum_and_never_overstates_its_bound(
    solved_cases, continuous, count, monkeypatch
):
    monkeypatch.setattr(rounds, "_TINY", 0)
    for seed, case, best_eur in solved_cases(continuous, count):
        found_eur = first_bound_eur = 0
        for program in map(reduced, independent_parts(case)):
            states = [rounds.first_state(program)]
            while not states[-1].is_optimal:
                outcomes = [task(Deadline(60)) for task in rounds.next_round(program, states[-1], 0, HIGHS)[0]]
                assert all(program.allows(outcome.schedule) for outcome in outcomes), seed
                first_bound_eur += outcomes[0].bound_eur if len(states) == 1 else 0
                states.append(rounds.after_round(states[-1], outcomes))
            found_eur += states[-1].objective_eur
        assert found_eur == close_to(best_eur), seed
        assert first_bound_eur <= best_eur + 1e-6, seed


@pytest.mark.parametrize("continuous", [False, True], ids=["levels", "continuous"])
@pytest.mark.parametrize("solver", ["cbc", "glpk"])
def test_other_solvers_find_the_optimum(solved_cases, continuous, solver):
    for seed, case, best_eur in solved_cases(continuous, 40):
        result = flexclear.clear(case, gap=0, solver=solver, time_limit_s=20)
        assert (result.status, result.objective_eur) == ("optimal", close_to(best_eur)), seed

import itertools
import sys
from contextlib import ExitStack

import pytest

import flexclear
from central.procurement import jobs, learning_job
from central.procurement.day_ahead import job
from central.procurement.traffic_light import tender_job
from tests.support.files.cases import write_case
from tests.support.platforms.centre import open_store
from tests.support.platforms.floor import Floor
from tests.support.platforms.square import Square
from tests.support.platforms.street import Street


@pytest.fixture
def store(tmp_path):
    with open_store(tmp_path / "centre.db") as opened:
        yield opened


@pytest.fixture
def load(tmp_path):
    """Writes a case with the arguments of `write_case`, and loads it."""
    numbers = itertools.count()
    return lambda *given, **named: flexclear.load_case(write_case(tmp_path / f"case-{next(numbers)}", *given, **named))


@pytest.fixture
def cleared(load):
    """The optimal result of such a case."""
    return lambda *given, **named: flexclear.clear(load(*given, **named), gap=0)


def run_here(folder, time_limit_s, stopping, module=job.__name__):
    mains = {job: job.clear_round, tender_job: tender_job.clear_closing, learning_job: learning_job.learn}
    mains[sys.modules[module]](folder)


@pytest.fixture
def in_process(monkeypatch):
    """Clearings run in this process, for speed."""
    monkeypatch.setattr(jobs, "run_job", run_here)


@pytest.fixture
def open_street(tmp_path, in_process):
    with ExitStack() as stack:
        yield lambda **terms: Street(tmp_path / "platform", stack, **terms)


@pytest.fixture
def street(open_street):
    return open_street()


@pytest.fixture
def open_square(tmp_path, in_process):
    with ExitStack() as stack:
        yield lambda **terms: Square(tmp_path / "platform", stack, **terms)


@pytest.fixture
def square(open_square):
    return open_square()


@pytest.fixture
def open_floor(tmp_path, in_process):
    with ExitStack() as stack:

        def opened(name="platform", **limits):
            square = Square(tmp_path / name, stack, **limits)
            floor = Floor(square.platform)
            floor.square = square
            return floor

        yield opened


@pytest.fixture
def floor(open_floor):
    return open_floor()

import itertools

import pytest

import flexclear
from tests.support.cases import write_case


@pytest.fixture
def load(tmp_path):
    """Writes a case with the arguments of `write_case`, and loads it."""
    numbers = itertools.count()
    return lambda *given, **named: flexclear.load_case(write_case(tmp_path / f"case-{next(numbers)}", *given, **named))


@pytest.fixture
def cleared(load):
    """The optimal result of such a case."""
    return lambda *given, **named: flexclear.clear(load(*given, **named), gap=0)

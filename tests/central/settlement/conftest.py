from contextlib import ExitStack

import pytest

from tests.support.platforms.books import Books


@pytest.fixture
def open_books(tmp_path):
    """Opens the one platform, each time with the settings given."""
    with ExitStack() as stack:
        yield lambda settings="": stack.enter_context(Books(tmp_path, settings))


@pytest.fixture
def books(open_books):
    return open_books()

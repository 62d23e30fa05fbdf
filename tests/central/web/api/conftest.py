from contextlib import ExitStack

import pytest

from tests.support.platforms.market import Market


@pytest.fixture
def start(tmp_path):
    """Serves a `Market` without data. The arguments are lines of the `[http]` table."""
    with ExitStack() as stack:

        def started(*lines, **client_options):
            return stack.enter_context(Market(tmp_path, "\n".join(["[http]", *lines]))).serve(**client_options)

        yield started


@pytest.fixture
def market(start):
    return start().fill()

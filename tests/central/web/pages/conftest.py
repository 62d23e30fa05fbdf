import pytest

from tests.central.web.pages.village import Village


@pytest.fixture
def village(tmp_path):
    with Village(tmp_path) as made:
        yield made.fill().serve()


@pytest.fixture(scope="module")
def shared_village(tmp_path_factory):
    """For tests that change nothing."""
    with Village(tmp_path_factory.mktemp("village")) as made:
        yield made.fill().serve()


@pytest.fixture
def empty_village(tmp_path):
    """It has only its parties."""
    with Village(tmp_path) as made:
        yield made.serve()

from pathlib import Path

import pytest

from central.grid.green.forecasts import Forecasts
from central.grid.green.measures import read_means
from central.grid.green.phase import GreenPhase
from central.grid.model import Grid
from tests.support.files.feeder import network


@pytest.fixture(scope="session")
def feeder():
    return Grid(network(), Path("grid.json"))


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "forecasts"


@pytest.fixture
def assess(feeder, folder, tmp_path):
    """Assesses the forecasts in `folder`, given the text of measures.toml."""

    def run(measures="", at=None, grid=feeder):
        (path := tmp_path / "measures.toml").write_text(measures)
        means, forecasts = read_means(path, grid), Forecasts(folder, grid, "Europe/Berlin")
        return GreenPhase(grid, forecasts, means).assess(at or max(forecasts.paths))

    return run

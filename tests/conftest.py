"""Fixtures for every test. Whatever they start listens on loopback and ends with the test."""

import gc
import os
import shutil
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from central.clearing.one_thread import ONE_THREAD

os.environ.update(ONE_THREAD)

from tests.support.brokers import Broker
from tests.support.simulator import Simulator

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


# Folders and files whose tests run whole days, long searches or several processes.
SLOW = {"areas", "chain", "demo", "deploy", "faults", "lifetime", "studies", "platform"} | {
    f"test_{name}.py"
    for name in (
        *("against_every_schedule", "benchmarks", "commands", "effectivity", "fleet_benchmark", "grid_check", "http"),
        *("link", "operating", "realism", "routes", "savings", "search", "stages", "wheel"),
    )
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "page" in item.fixturenames or SLOW & set(item.nodeid.partition("::")[0].split("/")):
            item.add_marker(pytest.mark.slow)
    # These mostly wait. Started first, they overlap with the tests that compute.
    items.sort(key=lambda item: item.path.name not in ("test_three_days.py", "test_kills.py"))


def pytest_collection_finish():
    # All libraries are loaded by now, and the garbage collector need not walk them again and again.
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture
def broker(request, tmp_path):
    """A running `Broker`: the embedded one, or another kind by `parametrize("broker", KINDS, indirect=True)`."""
    with Broker(tmp_path / "broker", getattr(request, "param", "embedded")) as running:
        yield running


@pytest.fixture
def start_simulator(tmp_path):
    """Starts a `Simulator` from the TOML of its devices and an optional `FastClock`."""
    with ExitStack() as stack:
        yield lambda devices, clock=None: stack.enter_context(Simulator(tmp_path, devices, clock))


@pytest.fixture
def page():
    """A page in headless Chromium. Not shared, because playwright's event loop forbids `asyncio.run` meanwhile."""
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page(viewport={"width": 1200, "height": 900})
        browser.close()

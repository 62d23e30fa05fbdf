"""Requests from an overloaded set point, and the shipped example that lives on them."""

import numpy as np
import pytest
from scipy.optimize import linprog

from central.assets.units import DOWN, UP
from central.clearing.trading.emergency import with_derived_requests
from central.market.book import Book, ticks
from central.market.network import DcNetwork, NetworkLine
from central.studies.trading import load_book
from tests.central.studies.trading.folders import (
    BIDS,
    DERIVING,
    FILES,
    SET_POINTS,
    refusal,
    rows_of,
    run,
    summary_of,
    write_book,
)
from tests.support.commands import in_process

OVERLOADED = SET_POINTS + "1,farm,-1.3\n2,farm,1.2\n3,farm,1\n"


def overloads(result, column):
    rows = rows_of(result / "flows.csv")
    return [row["period"] for row in rows if abs(float(row[column])) > float(row["limit_mw"] or "inf")]


def test_demand_is_shed_and_feed_in_curtailed_down_to_the_limit(tmp_path):
    book = load_book(write_book(tmp_path, DERIVING, setpoints=OVERLOADED))
    assert [(leg.id, leg.is_offer, leg.sign, leg.power_w, leg.price) for leg in book.derived] == [
        ("derived-1-farm", False, UP, 300_000, ticks(280)),
        ("derived-2-farm", False, DOWN, 200_000, ticks(60)),
    ]
    assert [bid.id for bid in book.bids[:3]] == ["derived-1-farm", "derived-2-farm", "need-1"]


@pytest.mark.parametrize("mode", ["continuous", "auction"])
def test_only_an_offer_behind_the_full_line_replaces_shedding(tmp_path, mode):
    bids = BIDS + "cheap,offer,mill,up,1,1,5,\nhelpful,offer,farm,up,1,0.1,90,\ndear,offer,farm,up,1,1,281,\n"
    result = run(write_book(tmp_path, DERIVING, setpoints=OVERLOADED, bids=bids), "--mode", mode)
    assert [row["traded_mwh"] for row in rows_of(result / "awards.csv")] == ["0.1", "0", "0", "0.1", "0"]
    assert summary_of(result)["emergency_mwh"] == {"without_trading": 0.5, "left": 0.4}
    assert (overloads(result, "before_mw"), overloads(result, "after_mw")) == (["1", "2"], [])


@pytest.mark.parametrize("seed", range(20))
def test_on_a_mesh_the_measures_cost_what_an_optimal_power_flow_over_angles_finds(seed):
    chance, size = np.random.default_rng(seed), 8
    ends = [(int(chance.integers(bus)), bus) for bus in range(1, size)] + [(1, 7), (2, 6), (0, 5)]
    lines = tuple(
        NetworkLine(f"l{at}", *own, chance.uniform(0.02, 0.3), chance.uniform(30, 200)) for at, own in enumerate(ends)
    )
    network = DcNetwork({f"b{bus}": bus for bus in range(size)}, 0, lines)
    kw = np.append(0, chance.uniform(-600, 500, size - 1))
    book = with_derived_requests(Book(network, {1: kw}, ()), ticks(280), ticks(60))
    assert (np.abs(network.flows_kw(book.injection_kw[1])) <= network.limit_kw + 1e-6).all()

    # The variables are the angles and the measures of all buses but the slack.
    incidence = np.array([np.eye(size)[start] - np.eye(size)[end] for start, end in ends])[:, 1:]
    flow = np.hstack([incidence / [[line.x_pu] for line in lines], 0 * incidence])
    balance = incidence.T @ flow + np.hstack([np.zeros((size - 1, size - 1)), np.diag(np.sign(kw[1:]))])
    cost = np.append(np.zeros(size - 1), np.where(kw[1:] < 0, 280, 60))
    ranges = [(None, None)] * (size - 1) + [(0, abs(own)) for own in kw[1:]]
    best = linprog(cost, np.vstack([flow, -flow]), np.tile(network.limit_kw, 2), balance, kw[1:], ranges)
    assert best.fun > 0
    assert sum(leg.price * leg.power_w for leg in book.derived) / 1e9 == pytest.approx(best.fun, abs=2)


def test_an_overload_that_no_measure_reaches_names_its_line():
    lines = (NetworkLine("plain", 0, 1, 0.1, 500, -200), NetworkLine("shifted", 0, 1, 0.1, 100, 200))
    book = Book(DcNetwork({"a": 0, "b": 1}, 0, lines), {4: np.array([0.0, -50.0])}, ())
    with pytest.raises(ValueError, match=r"in period 4, no shedding .* check that of shifted"):
        with_derived_requests(book, ticks(280), ticks(60))


def test_a_request_whose_id_could_not_be_read_back_is_refused(tmp_path):
    files = {name: text.replace("farm", "f" * 195) for name, text in (FILES | {"setpoints": OVERLOADED}).items()}
    assert "too long for a request's id" in refusal(write_book(tmp_path, DERIVING, **files))


@pytest.mark.parametrize("mode", ["continuous", "auction"])
def test_the_example_starts_overloaded_and_trading_alone_relieves_it(tmp_path, mode):
    assert in_process("example", "book", tmp_path / "book").returncode == 0
    result = run(tmp_path / "book", "--mode", mode)
    assert (overloads(result, "before_mw"), overloads(result, "after_mw")) == (["12", "13", "14", "19", "20", "21"], [])
    assert summary_of(result)["emergency_mwh"] == {"without_trading": 0.5038, "left": 0}
    blocks = {row["block_id"] for row in rows_of(result / "awards.csv") if float(row["traded_mwh"])}
    assert blocks == {"", "heat-pumps"}

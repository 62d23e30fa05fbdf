"""A book's files: what is refused, and what may be written in more than one way."""

import pytest

from central.formats.trading.network import read_dc_network
from central.studies.trading import load_book
from tests.central.studies.trading.folders import (
    BIDS,
    DERIVING,
    FILES,
    LINES,
    SET_POINTS,
    faults_of,
    refusal,
    run,
    summary_of,
    write_book,
)

# Each: a table, rows to add to it, and the fault's place and words.
ADDED_ROWS = [
    ("bids", "x,offer,mil,up,1,1,9,", "line 7, column bus", "unknown bus 'mil': it is not in buses.csv; did you mean"),
    ("lines", "x,farm,barn,0.1,1", "line 4, column to_bus", "unknown bus 'barn'"),
    ("setpoints", "1,barn,1", "line 4, column bus", "unknown bus 'barn'"),
    ("buses", "barn,0", "line 5, column bus", "barn is on an island: no lines join it to station"),
    ("lines", "x,farm,station,0,1", "line 4, column x_pu", "the reactance is zero"),
    ("lines", "x,farm,station,1e-12,1", "line 4, column x_pu", "the reactance is too small"),
    ("lines", "x,farm,station,-1,1", "line 4, column x_pu", "negative"),
    ("bids", "x,offer,mill,up,1,0,9,", "line 7, column quantity_mwh", "the quantity is 0; it must be above 0"),
    ("bids", "x,offer,mill,up,1,-0.1,9,", "line 7, column quantity_mwh", "the quantity is -0.1; it must be above 0"),
    ("bids", "x,offer,mill,up,1,1e-7,9,", "line 7, column quantity_mwh", "not within 1 W to 1000 MW"),
    ("bids", "x,offer,mill,up,1,1001,9,", "line 7, column quantity_mwh", "not within 1 W to 1000 MW"),
    ("bids", "x,offer,mill,up,1,NaN,9,", "line 7, column quantity_mwh", "not a number"),
    ("bids", "single,offer,mill,up,1,1,9,", "line 7, column bid_id", "duplicate: line 4 already has 'single'"),
    ("buses", "mill,0", "line 5, column bus", "duplicate: line 3"),
    ("lines", "far,farm,station,0.1,1", "line 4, column line", "duplicate: line 3"),
    ("setpoints", "1,farm,0", "line 4, column bus", "duplicate: line 2"),
    ("bids", "x,offer,farm,up,2,1,9,shift", "line 7, column bus", "starts in line 5 at mill; all its legs must be at"),
    ("bids", "x,request,farm,up,2,1,9,other", "line 7, column block_id", "only offers can be blocks"),
    ("bids", "x,sell,mill,up,1,1,9,", "line 7, column side", "write offer or request"),
    ("bids", "x,offer,mill,+,1,1,9,", "line 7, column direction", "write up or down"),
    ("bids", "x,offer,mill,up,3,1,9,", "line 7, column period", "setpoints.csv has no row for period 3"),
    ("bids", "x,offer,mill,up,1.5,1,9,", "line 7, column period", "not a whole number"),
    ("bids", "x,offer,mill,up,1,1,,", "line 7, column price_eur_mwh", "the cell is empty"),
    ("bids", "x,offer,mill,up,1,1,2e6,", "line 7, column price_eur_mwh", "out of range"),
    ("buses", "barn,1", "line 5, column is_slack", "line 2 is the slack already"),
    ("lines", "x,farm,farm,0.1,1", "line 4, column to_bus", "the line ends where it starts"),
    ("lines", "x,farm,station,0.1,-1", "line 4, column limit_mw", "negative"),
]
ARRIVING = BIDS.replace("\n", ",arrival\n")


@pytest.mark.parametrize(("table", "row", "place", "words"), ADDED_ROWS, ids=[case[1] for case in ADDED_ROWS])
def test_a_bad_row_is_named_once(tmp_path, table, row, place, words):
    (fault,) = faults_of(write_book(tmp_path, **{table: f"{FILES[table]}{row}\n"}))
    assert fault.startswith(f"{tmp_path / table}.csv, {place}: ")
    assert words in fault


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"buses": "bus\nstation\nmill\nfarm\n"}, "no bus is the slack"),
        ({"buses": FILES["buses"].replace("1", "main")}, "line 2, column is_slack: 'main' is neither"),
        ({"lines": "line,from_bus,to_bus,x_pu\n"}, "give one of the columns limit_mw and limit_kw"),
        ({"lines": LINES + "a,station,mill,1e-320,\nb,mill,farm,1e-320,\n"}, "line 3, column x_pu: the reactance is"),
        ({"setpoints": None}, "setpoints.csv: the file is missing"),
        ({"setpoints": SET_POINTS + "1,farm,4000\n1,mill,4000\n"}, "in period 1, a flow is above 5000 MW"),
        ({"setpoints": SET_POINTS + "".join(f"{at},farm,0\n" for at in range(1001))}, "limit of 1,000 periods"),
        ({"buses": "bus\n" + "".join(f"b{at}\n" for at in range(2001))}, "there must be 1 to 2,000"),
        ({"bids": ARRIVING + "a,offer,mill,up,1,1,9,k,1\nb,offer,mill,up,2,1,9,k,2\n"}, "line 3, column arrival"),
        ({"settings": "period_min = 20"}, "book.toml, line 1, key period_min: it must be 15, 30 or 60"),
        ({"settings": DERIVING, "bids": BIDS + "derived-1,offer,mill,up,1,1,9,\n"}, "line 2, column bid_id: only"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, files, words):
    assert words in "\n".join(faults_of(write_book(tmp_path, **files)))


def test_all_faults_come_at_once_and_in_the_order_of_their_lines(tmp_path):
    lines = LINES + "near,station,mill,0,\nfar,mill,barn,0.1,1\n"
    faults = refusal(write_book(tmp_path, lines=lines, buses=FILES["buses"] + "mill,0\n")).splitlines()
    assert [fault.split(",")[1] for fault in faults[:-1]] == [" line 5", " line 2", " line 3"]


def test_a_fault_brings_no_others_in_its_wake(tmp_path):
    bids = ARRIVING + "a,offer,mill,up,1,1,9,k,soon\nb,offer,mill,up,2,1,9,k,2\n"
    assert "\n1 fault(s)" in refusal(write_book(tmp_path, bids=bids))
    assert "\n1 fault(s)" in refusal(write_book(tmp_path, buses=FILES["buses"].replace("1", "main")))


def test_a_bus_of_another_number_is_not_suggested(tmp_path):
    files = {name: text.replace("mill", "bus-7") for name, text in FILES.items()}
    files["bids"] += "x,offer,bus-71,up,1,1,9,\ny,offer,Bus 07,up,1,1,9,\n"
    other, same, _ = refusal(write_book(tmp_path, **files)).splitlines()
    assert other.endswith("it is not in buses.csv")
    assert same.endswith("did you mean 'bus-7'?")


def test_a_spreadsheets_habits_change_nothing(tmp_path):
    files = {name: "\ufeff" + text.replace(",", ";").replace(".", ",") + ";;\n" for name, text in FILES.items()}
    files["bids"] = files["bids"].replace("offer", " Offer").replace("up", "UP").replace("bid_id", "Bid ID")
    files["lines"] = files["lines"].replace("limit_mw", "limit_kw").replace(";1\n", ";1000\n")
    plain, saved = load_book(write_book(tmp_path / "plain")), load_book(write_book(tmp_path / "saved", **files))
    assert (saved.bids, saved.network.lines) == (plain.bids, plain.network.lines)
    assert saved.injection_kw[1].tolist() == [0, 0, -900]


def test_bids_arrive_by_their_arrival_and_then_by_their_rows(tmp_path):
    rows = [("late", "", 10), ("leg-1", "k", 2), ("tie", "", 2), ("early", "", 1), ("leg-2", "k", 2)]
    bids = ARRIVING + "".join(f"{name},offer,mill,up,1,1,9,{block},{at}\n" for name, block, at in rows)
    book = load_book(write_book(tmp_path, bids=bids))
    assert [[leg.id for leg in bid.legs] for bid in book.bids] == [["early"], ["leg-1", "leg-2"], ["tie"], ["late"]]


def test_in_quarter_hours_a_line_carries_a_quarter_of_the_energy(tmp_path):
    assert summary_of(run(write_book(tmp_path, "period_min = 15")))["volume_mwh"] == 0.025


def test_injections_that_do_not_add_up_are_warned_of_only_if_the_slack_has_one(tmp_path):
    assert load_book(write_book(tmp_path)).warnings == ()
    (warning,) = load_book(write_book(tmp_path, setpoints=FILES["setpoints"] + "2,station,0.2\n")).warnings
    assert "like 2, do not add up to 0" in warning


def test_the_first_bus_stands_in_where_no_slack_is_needed(tmp_path):
    network, is_marked = read_dc_network(write_book(tmp_path, buses="bus\nmill\nstation\nfarm\n"), needs_slack=False)
    assert (network.names[network.slack], is_marked) == ("mill", False)

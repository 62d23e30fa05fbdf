"""A small book as files, and the commands on it."""

import csv
import json

import pytest

from central.studies.trading import load_book, verify_trades
from protocol.faults import InputError
from tests.support.commands import in_process

BIDS = "bid_id,side,bus,direction,period,quantity_mwh,price_eur_mwh,block_id\n"
LINES = "line,from_bus,to_bus,x_pu,limit_mw\n"
SET_POINTS = "period,bus,injection_mw\n"
DERIVING = "[derived_requests]\nshedding_eur_mwh = 280\ncurtailment_eur_mwh = 60\n"
# In period 1, the line to the farm has 0.1 MW to spare. The block can trade only if it comes before `single`.
FILES = {
    "buses": "bus,is_slack\nstation,1\nmill,0\nfarm,0\n",
    "lines": LINES + "near,station,mill,0.1,\nfar,mill,farm,0.1,1\n",
    "setpoints": SET_POINTS + "1,farm,-0.9\n2,farm,-0.5\n",
    "bids": BIDS
    + "need-1,request,farm,up,1,0.3,50,\n"
    + "need-2,request,mill,down,2,0.2,40,\n"
    + "single,offer,station,up,1,0.25,30,\n"
    + "shift-1,offer,mill,up,1,0.1,20,shift\n"
    + "shift-2,offer,mill,down,2,0.15,20,shift\n",
}


def write_book(folder, settings=None, **files):
    """The small book, with these tables instead of its own; `None` leaves one out."""
    folder.mkdir(exist_ok=True)
    for name, text in {
        **{f"{stem}.csv": text for stem, text in (FILES | files).items()},
        "book.toml": settings,
    }.items():
        if text is not None:
            (folder / name).write_text(text)
    return folder


def run(book, *options, out="result"):
    """The folder of a result that `verify` accepts."""
    done = in_process("trade", book, "--out", book / out, *options)
    assert done.returncode == 0, done.stderr
    assert verify_trades(book, book / out)[0] == []
    return book / out


def refusal(book, *options):
    done = in_process("trade", book, "--out", book / "refused", *options)
    assert (done.returncode, done.stdout, (book / "refused").exists()) == (2, "", False)
    return done.stderr


def faults_of(book):
    with pytest.raises(InputError) as refused:
        load_book(book)
    return list(map(str, refused.value.faults))


def summary_of(result):
    return json.loads((result / "result.json").read_text())


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))

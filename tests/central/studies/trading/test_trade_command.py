"""`flexclear trade` in every mode, on a book that is worked out by hand."""

import shlex

import pytest

from central.clearing.deadline import Deadline
from central.clearing.trading import bounds
from central.studies import trading
from tests.central.studies.trading.folders import BIDS, SET_POINTS, refusal, rows_of, run, summary_of, write_book
from tests.support.commands import in_process

# By flags: the welfare of continuous trading in the file's order, and the auction's.
WELFARES_EUR = {
    (): (2, 6),
    ("--split-blocks",): (5, 6),
    ("--no-network",): (5, 10),
    ("--split-blocks", "--no-network"): (9.5, 10),
}


@pytest.fixture
def book(tmp_path):
    return write_book(tmp_path / "my book")


@pytest.mark.parametrize("flags", WELFARES_EUR)
def test_each_variant_gives_its_welfare(book, flags):
    summaries = [summary_of(run(book, "--mode", mode, *flags)) for mode in ("continuous", "auction")]
    assert tuple(one["welfare_eur"] for one in summaries) == WELFARES_EUR[flags]
    assert (summaries[1]["status"], summaries[1]["bound_eur"]) == ("optimal", pytest.approx(WELFARES_EUR[flags][1]))


def test_continuous_trading_pays_the_older_price_and_the_auction_pays_as_bid(book):
    result = run(book)
    assert (result / "trades.csv").read_text().splitlines()[1:] == ["1,single,need-1,0.1,50,1,up,2"]
    assert (result / "flows.csv").read_text().splitlines()[1:3] == ["1,near,,0.9,1", "1,far,1,0.9,1"]
    assert [row["payment_eur"] for row in rows_of(result / "awards.csv")] == ["5", "0", "5", "0", "0"]
    run(book, "--mode", "auction")
    assert [row["payment_eur"] for row in rows_of(result / "awards.csv")] == ["5", "6", "0", "2", "3"]


@pytest.mark.parametrize("flags", WELFARES_EUR)
def test_the_bounds_orders_replay_to_their_figures(book, flags):
    result = run(book, "--mode", "bounds", *flags)
    summary = summary_of(result)
    assert (summary["worst"]["welfare_eur"], summary["best"]["welfare_eur"]) == WELFARES_EUR[flags]
    for name in ("worst", "best"):
        replay = summary_of(run(book, "--order", result / f"{name}_order.csv", *flags, out=name))
        assert summary[name]["is_exact"]
        assert all(replay[figure] == summary[name][figure] for figure in ("welfare_eur", "volume_mwh"))


def test_the_replay_command_that_bounds_prints_works(book):
    said = in_process("trade", book, "--mode", "bounds", "--split-blocks", "--no-network", "--out", book / "r").stdout
    (command,) = (line.split(": flexclear ")[1] for line in said.splitlines() if line.startswith("Replay"))
    assert "The worst order gives 9.50 EUR. That is exact." in said
    assert "The welfare is 9.50 EUR" in in_process(*shlex.split(command)).stdout


def test_a_searched_bound_is_not_called_exact(book, monkeypatch):
    monkeypatch.setattr(bounds, "MOST_EXACT_OFFERS", 0)
    said = in_process("trade", book, "--mode", "bounds", "--out", book / "r").stdout
    worst = summary_of(book / "r")["worst"]
    assert (worst["welfare_eur"], worst["is_exact"]) == (2, False)
    assert "The worst order found gives 2.00 EUR. That was only searched" in said


def test_the_comparison_sums_up_its_orders_and_repeats_with_its_seed(book):
    first, again, other = (
        run(book, "--mode", "compare", "--trials", 12, "--seed", seed, out=name)
        for name, seed in (("first", 1), ("again", 1), ("other", 2))
    )
    rows, variants = rows_of(first / "orders.csv"), summary_of(first)["variants"]
    assert rows == rows_of(again / "orders.csv") != rows_of(other / "orders.csv")
    assert [one["auction"]["welfare_eur"] for one in variants] == [auction for _, auction in WELFARES_EUR.values()]
    assert {row["welfare_eur"] for row in rows[:12]} == {"2", "6"}
    for at, one in enumerate(variants):
        shares = [100 * float(row["welfare_eur"]) / one["auction"]["welfare_eur"] for row in rows[12 * at :][:12]]
        spread = {"mean": sum(shares) / 12, "least": min(shares), "most": max(shares)}
        assert one["welfare_percent"] == pytest.approx(spread)


def test_a_comparison_without_time_says_how_far_it_got(book):
    findings = trading.with_comparison(trading.load_book(book), 50, 1, Deadline(0))
    assert findings.summary["orders"] == 1
    assert "over 1 random order(s) of all bids; the time ran out before all 50" in findings.sentences[0]


@pytest.mark.parametrize("mode", ["continuous", "auction", "bounds", "compare"])
def test_a_book_without_bids_trades_nothing(tmp_path, mode):
    assert summary_of(run(write_book(tmp_path, bids=BIDS), "--mode", mode))["volume_mwh"] == 0


def test_another_mode_leaves_no_stale_file(book):
    for mode, own in (
        ("bounds", {"trades.csv", "best_order.csv", "worst_order.csv"}),
        ("compare", {"orders.csv"}),
        ("continuous", {"trades.csv"}),
        ("auction", set()),
    ):
        names = {path.name for path in run(book, "--mode", mode).iterdir()}
        assert names == {"awards.csv", "flows.csv", "report.html", "result.json", *own}


def test_a_replay_does_not_remove_the_order_that_it_reads(book):
    order = run(book, "--mode", "bounds") / "worst_order.csv"
    done = in_process("trade", book, "--order", order, "--out", order.parent)
    assert (done.returncode, order.exists()) == (2, True)
    assert "give --out another folder" in done.stderr


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("need-1 need-2 shift-1", "1 bid(s) are missing, like 'single'"),
        ("need-1 need-2 shift-1 single ghost", "line 6, column bid_id: unknown bid 'ghost'"),
        ("single need-1 need-2 shift-1 single", "line 6, column bid_id: duplicate: line 2"),
    ],
)
def test_an_order_must_name_each_bid_once(book, names, words):
    (book / "order.csv").write_text("\n".join(["bid_id", *names.split()]))
    assert words in refusal(book, "--order", book / "order.csv")


@pytest.mark.parametrize(
    "options",
    [
        "continuous --seed 2",
        "continuous --time-limit 5",
        "auction --order x",
        "bounds --trials 5",
        "compare --no-network",
    ],
)
def test_an_option_that_would_change_nothing_is_refused(book, options):
    assert "does not apply" in refusal(book, "--mode", *options.split())


def test_an_overload_that_stays_is_said_with_its_cause(book):
    ignoring = in_process("trade", book, "--no-network", "--out", book / "r").stdout
    assert "0 at the start, 1 after trading.\nThe lines' limits were ignored." in ignoring
    write_book(book, setpoints=SET_POINTS + "1,farm,-1.5\n2,farm,0\n")
    standing = in_process("trade", book, "--out", book / "r").stdout
    assert "1 at the start, 1 after trading.\nTo ask for their relief, add [derived_requests]" in standing


def test_names_that_look_like_numbers_do_not_confuse_the_results_reader(tmp_path):
    bids = BIDS + '"1,5",request,mill,up,1,1.2340,50,\n1.5,offer,mill,up,1,1.2340,20,\n'
    assert summary_of(run(write_book(tmp_path, bids=bids)))["volume_mwh"] == 1.234

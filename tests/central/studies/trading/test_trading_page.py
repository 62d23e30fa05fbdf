"""The result's page in Chromium, and users' names in it and in the tables."""

import pytest

from central.formats.writing import csv_text
from tests.central.studies.trading.folders import (
    BIDS,
    DERIVING,
    LINES,
    SET_POINTS,
    rows_of,
    run,
    summary_of,
    write_book,
)

BUS, LINE, OFFER, BLOCK = "=1+1<i>farm</i>", "@<script>document.title=1</script>", '+"><img src=x>,{{7*7}}', "-<b>k</b>"


def bars(page, title):
    """Each bar's text, and its length in pixels."""
    figure = page.get_by_role("figure", name=title, exact=True)
    return figure.get_by_role("img").evaluate_all("all => all.map(bar => [bar.title, bar.offsetWidth])")


def hostile_book(folder):
    bids = [(OFFER, "offer", BUS, "up", 1, 0.1, 20, BLOCK), ("'=guarded", "offer", BUS, "up", 1, 0.1, 30, "")]
    return write_book(
        folder,
        DERIVING,
        buses=csv_text(("bus", "is_slack"), [("station", 1), (BUS, 0)]),
        lines=csv_text(LINES.strip().split(","), [(LINE, "station", BUS, 0.1, 1)]),
        setpoints=csv_text(SET_POINTS.strip().split(","), [(1, BUS, -1.3), (2, BUS, 0)]),
        bids=csv_text(BIDS.strip().split(","), bids),
    )


def test_the_comparison_draws_its_figures(page, tmp_path):
    result = run(write_book(tmp_path), "--mode", "compare", "--trials", 20)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((result / "report.html").as_uri())
    assert requests == [page.url]
    mean_percent = summary_of(result)["variants"][0]["welfare_percent"]["mean"]
    assert f"{mean_percent:.1f} % (33.3 to 100.0) of the auction's 6.00 EUR" in page.inner_text("#findings")
    texts, widths = zip(*bars(page, "Welfare"), strict=True)
    mean = f"mean: {0.06 * mean_percent:.2f} EUR"
    assert texts[:4] == ("auction: 6.00 EUR", "highest: 6.00 EUR", mean, "lowest: 2.00 EUR")
    assert (len(texts), len(bars(page, "Volume"))) == (16, 16)
    assert widths[0] / widths[3] == pytest.approx(3, rel=0.05)
    counts = [int(text.split()[-2]) for text, _ in bars(page, "Orders by their share of the auction's welfare")]
    assert [sum(counts[variant::4]) for variant in range(4)] == [20] * 4
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_each_modes_page_shows_the_relief_and_keeps_names_as_text(page, tmp_path):
    book = hostile_book(tmp_path)
    for mode, table in (("continuous", "#trades"), ("auction", "#awards"), ("bounds", "#trades")):
        page.goto((run(book, "--mode", mode) / "report.html").as_uri())
        assert page.locator("script, img, td *").count() == 0
        assert {OFFER, f"derived-1-{BUS}"} <= set(page.locator(f"{table} td").all_text_contents())
        assert page.locator("#overloads td").all_text_contents() == ["1", LINE, "1000.0", "1300.0", "1000.0"]
        assert "0.300 MWh would be shed" in page.inner_text("#findings") or mode == "bounds"
        assert [text for text, _ in bars(page, "Traded")] == ["up: 200.0 kWh"]
        assert [text for text, _ in bars(page, "The fullest line's loading")] == ["before: 130.0 %", "after: 100.0 %"]
    assert [text for text, _ in bars(page, "Welfare")] == ["welfare: 51.00 EUR"] * 3


def test_no_name_becomes_a_formula_and_each_is_read_back(tmp_path):
    result = run(hostile_book(tmp_path), "--mode", "bounds")
    cells = {cell for path in result.glob("*.csv") for row in rows_of(path) for cell in row.values()}
    assert {f"'{name}" for name in (BUS, LINE, OFFER, BLOCK, "=guarded")} <= cells
    assert [cell for cell in cells if cell.startswith(tuple("=+-@"))] == []
    assert summary_of(run(tmp_path, "--order", result / "worst_order.csv", out="replay"))["welfare_eur"] == 51

"""A workbook for a provider to fill in. Its numbers and times are no text, so they suit any language."""

from datetime import time
from io import BytesIO

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font

from central.formats.day_ahead import terms

_OF_EACH_ROW = {
    "Offer": "The offer's name, in every row. One file may hold many offers.",
    "Time": "The local start of the quarter hour, like 6:15. A missing row offers nothing. On the day when the clocks "
    "go back, give each time of the repeated hour twice, in order.",
    "Baseline": "kW without a call. Feed-in is positive, consumption negative. Needed with Rated Power.",
    "Power-": "kW offered downward: less feed-in, or more consumption.",
    "Power+": "kW offered upward: more feed-in, or less consumption.",
    "Price-": "EUR/MWh for Power-.",
    "Price+": "EUR/MWh for Power+.",
    "Energy-": "The most kWh called downward from the day's start through this quarter hour. Empty is no limit.",
    "Energy+": "The same upward.",
}
_OF_THE_OFFER = {
    "Node": "Where it acts, by the grid operator's name for that place. By default the offer's name.",
    "Provider": "Who offers it. A platform knows this from the upload.",
    "Partial Call": "x allows any power up to the offered one. Without it and Levels, a call is all or nothing.",
    "Levels": "Percentages of the offered power that can be called, like 0|30|60|100.",
    "Rated Power": "kW installed. It turns the levels into caps on the feed-in, as for PV.",
    "Min Power": "The least kW of a partial call.",
    "Fixed Price": "EUR for each call.",
    terms.MAX_CALLS: "A call is a run of quarter hours. Empty is no limit, here and in the next five.",
    terms.MAX_TOTAL: "Hours, of all calls together.",
    terms.MAX_CALL: "Hours, of one call.",
    terms.MIN_CALL: "Hours, of one call.",
    terms.BLOCKING: "Hours of rest after a call.",
    terms.REMAINING_BLOCKING: "Hours of rest still owed from the day before.",
    terms.REBOUND_SHARE: "The share of a call's energy that comes back right after it, from 0 to 2.",
    terms.REBOUND_DURATION: "Hours over which it comes back.",
}
_EXAMPLE_ROW = {"Offer": "cold-store", "Baseline": -30, "Power+": 22.5, "Price+": 80}
_EXAMPLE_TERMS = {"Node": "dairy", "Partial Call": "x", terms.MAX_CALLS: 2, terms.MAX_CALL: 1.5}


def files() -> dict[str, bytes]:
    book = Workbook()
    offers, columns = book.active, [*_OF_EACH_ROW, *_OF_THE_OFFER]
    offers.title = "Offers"
    offers.append(columns)
    for step in range(68, 76):
        row = {**_EXAMPLE_ROW, **(_EXAMPLE_TERMS if step == 68 else {}), "Time": time(step // 4, step % 4 * 15)}
        offers.append([row.get(column) for column in columns])
        offers.cell(offers.max_row, columns.index("Time") + 1).number_format = "hh:mm"
    for cell in offers[1]:
        cell.font, cell.alignment = Font(bold=True), Alignment(wrap_text=True, vertical="top")
        column = offers.column_dimensions[cell.column_letter]
        column.width = 20 if len(cell.value) > 12 else 13
        # As text, or a name like 1-2 would become a date.
        column.number_format = {"Time": "hh:mm", "Offer": "@", "Node": "@", "Levels": "@"}.get(cell.value, "General")
    offers.row_dimensions[1].height = 32
    offers.freeze_panes = "C2"

    notes = book.create_sheet("# Columns")
    for heading, meanings in (("In each row", _OF_EACH_ROW), ("Once, in an offer's first row", _OF_THE_OFFER)):
        notes.append([heading])
        notes.cell(notes.max_row, 1).font = Font(bold=True)
        for name, meaning in meanings.items():
            notes.append([name, meaning])
            for cell in notes[notes.max_row]:
                cell.alignment = Alignment(wrap_text=True, vertical="top")
        notes.append([])
    notes.append(["Your own notes", "A column or a sheet whose name starts with # is not read."])
    notes.column_dimensions["A"].width, notes.column_dimensions["B"].width = 36, 100
    book.save(content := BytesIO())
    return {"offers.xlsx": content.getvalue()}

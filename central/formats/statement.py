"""A statement as CSV. It has no row of totals, so that a column's sum is the statement's."""

from collections.abc import Iterable
from dataclasses import fields
from operator import attrgetter

from central.formats.writing import csv_text, text_cell
from central.settlement.statement import Amounts, DayRow

_AMOUNTS = [field.name for field in fields(Amounts)]
_HEADER = ["party", "month", "day", "revision", "kind", "seller", *_AMOUNTS]
_amounts_of = attrgetter(*_AMOUNTS)


def statement_text(party: str, month: str, rows: Iterable[tuple[str, DayRow]]) -> str:
    """Each row comes with its seller, which is empty for a buyer."""

    def cells(seller: str, row: DayRow) -> list[object]:
        amounts = _amounts_of(row.amounts)
        kind = "correction" if row.revision else "settlement"
        # Five decimals are exact for watts in quarter hours, and cannot be taken for a thousands mark.
        numbers = [f"{kwh:.5f}" for kwh in amounts[:4]] + [f"{eur:.2f}" for eur in amounts[4:8]]
        return [text_cell(party), month, row.day, row.revision, kind, text_cell(seller), *numbers, *amounts[8:]]

    return csv_text(_HEADER, (cells(*each) for each in rows))

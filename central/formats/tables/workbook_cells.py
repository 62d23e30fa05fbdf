"""A workbook's number as the text that a clean file would hold. Times, dates and percentages are numbers too."""

import re
from datetime import datetime, timedelta
from enum import Enum, auto
from functools import lru_cache

from openpyxl.styles.numbers import is_date_format
from openpyxl.utils.datetime import from_excel

_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|am/pm')
_DAY_S = 86_400
_LAST_DAY = 2_900_000


class Shown(Enum):
    NUMBER = auto()
    PERCENT = auto()
    DATE = auto()
    TIME = auto()


@lru_cache(maxsize=256)
def shown_as(number_format: str) -> Shown:
    code = _LITERALS.sub("", number_format[:255].lower()).split(";")[0]
    if is_date_format(code):
        return Shown.TIME if re.search("[hs]", code) else Shown.DATE
    return Shown.PERCENT if "%" in code else Shown.NUMBER


def unit_in(number_format: str) -> str:
    """The text that a format like `0.0 "MW"` shows beside the number."""
    return "".join(map("".join, re.findall(r'"([^"]*)"|\\(.)', number_format[:255].split(";")[0]))).strip()


def number_text(value: float, shown: Shown, epoch: datetime) -> str:
    # A spreadsheet shows 15 digits; beyond them lies the noise of its arithmetic.
    if shown is Shown.PERCENT:
        return f"{value * 100:.15g}%"
    if shown is Shown.NUMBER or not 0 <= value < _LAST_DAY:
        return str(value) if isinstance(value, int) else f"{value:.15g}"
    # Times that were filled down a column drift by milliseconds.
    total_s = round(value * _DAY_S)
    if total_s < 2 * _DAY_S:
        return f"{total_s // 3600:02}:{total_s // 60 % 60:02}:{total_s % 60:02}"
    days, seconds = divmod(total_s, _DAY_S)
    moment: datetime = from_excel(days, epoch) + timedelta(seconds=seconds)
    return moment.isoformat(" ") if seconds or shown is Shown.TIME else moment.date().isoformat()

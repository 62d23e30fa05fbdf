"""The public Python interface; docs/reference/python.md describes it. The other packages may change in any release."""

from pathlib import Path

from central.cases.day_ahead import clear, write_result
from central.cases.loading import load_case
from central.formats.day_ahead import result as _result_files
from central.market.case import Case
from central.market.checks.day_ahead import broken_rules as _broken_rules
from central.market.result import Result
from protocol.faults import InputError

__all__ = ["Case", "InputError", "Result", "clear", "load_case", "read_result", "verify", "write_result"]


def read_result(case: Case, folder: Path | str) -> Result:
    """A result of the case, as its folder states it. Raises `InputError`."""
    return _result_files.read_result(Path(folder), case.day)


def verify(case: Case, result: Result) -> list[str]:
    """Every rule that the result breaks, found without a solver; empty if it is valid."""
    return _broken_rules(case, result)

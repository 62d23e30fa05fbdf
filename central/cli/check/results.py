"""Checking the result of any market against its case."""

from pathlib import Path

from central.cli.check.folder_kinds import FolderKind, folder_kind
from protocol.faults import Fault, InputError


def verify_folder(case_folder: Path, result_folder: Path) -> tuple[list[str], str]:
    """Every rule that the result breaks, and what was found right if it breaks none. Raises `InputError`."""
    match kind := folder_kind(case_folder):
        case FolderKind.BOOK:
            from central.studies.trading import verify_trades

            faults, variant = verify_trades(case_folder, result_folder)
            return faults, f"its welfare and payments are right (variant: {variant})"
        case FolderKind.AREAS:
            from central.areas.results import verify_result

            return verify_result(case_folder, result_folder)
        case FolderKind.CASE | None:
            from central.cases.loading import load_case
            from central.formats.day_ahead.result import read_result
            from central.market.checks.day_ahead import broken_rules

            case = load_case(case_folder)
            result = read_result(result_folder, case.day)
            return broken_rules(case, result), f"its objective of {result.objective_eur:.4f} EUR is right"
    raise InputError([Fault(case_folder, f"this is {kind}; name the folder that was given to clear, trade or areas")])

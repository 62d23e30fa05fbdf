"""From folders to cases that are ready to clear or to check a result against."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from central.formats.day_ahead.case import read_case_folder
from central.market.case import Case
from central.pooling.forecast import expected_with_risk
from central.pooling.pools import with_pools
from central.pooling.record.day_record import day_records
from protocol.faults import Fault, InputError, collecting


def load_case(folder: Path | str) -> Case:
    """Reads a case folder and pools its assets. Raises `InputError` with every fault in it."""
    files = read_case_folder(Path(folder))
    case, assets = files.case, files.assets
    records = day_records(files.history, assets, case.day)
    baseline_kw, risk = expected_with_risk(
        assets, case.day, files.weather, files.reported_baselines_kw, records, case.settings.pooling
    )
    return with_pools(replace(case, risk=risk), assets, baseline_kw)


def load_cases(folders: Iterable[Path]) -> list[Case]:
    """Raises `InputError` with the faults of all the folders."""
    cases, faults = [], list[Fault]()
    for folder in folders:
        with collecting(faults):
            cases.append(load_case(folder))
    if faults:
        raise InputError(faults)
    return cases

"""From folders to cases that are ready to clear or to check a result against."""

from collections.abc import Iterable
from pathlib import Path

from central.formats.case import CaseFolder, read_case_folder
from central.market.case import Case
from central.market.offer import Floats
from central.market.risk import Risk
from central.pooling.forecast import expected_with_risk
from central.pooling.pools import with_pools
from central.pooling.record.day_record import day_records
from protocol.faults import Fault, InputError, collecting


def load_case(folder: Path | str) -> Case:
    """Reads a case folder and pools its assets. Raises `InputError` with every fault in it."""
    files = read_case_folder(Path(folder))
    return with_pools(files.case, files.assets, *expected_of(files))


def expected_of(files: CaseFolder) -> tuple[Floats, Risk]:
    """The assets' power by step without a call, and how far it can be trusted."""
    day, settings = files.case.day, files.case.settings.pooling
    records = day_records(files.history, files.assets, day)
    return expected_with_risk(files.assets, day, files.weather, files.reported_baselines_kw, records, settings)


def load_cases(folders: Iterable[Path]) -> list[Case]:
    """Raises `InputError` with the faults of all the folders."""
    cases, faults = [], list[Fault]()
    for folder in folders:
        with collecting(faults):
            cases.append(load_case(folder))
    if faults:
        raise InputError(faults)
    return cases

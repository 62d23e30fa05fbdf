"""From folders to cases that are ready to clear or to check a result against."""

from collections.abc import Iterable
from pathlib import Path

from central.formats.case import read_case_folder
from central.market.case import Case
from central.pooling.forecast import expected_power_kw
from central.pooling.pools import with_pools
from protocol.faults import Fault, InputError, collecting


def load_case(folder: Path | str) -> Case:
    """Reads a case folder and pools its assets. Raises `InputError` with every fault in it."""
    files = read_case_folder(Path(folder))
    baseline_kw = expected_power_kw(files.assets, files.case.day, files.weather, files.reported_baselines_kw)
    return with_pools(files.case, files.assets, baseline_kw)


def load_cases(folders: Iterable[Path]) -> list[Case]:
    """Raises `InputError` with the faults of all the folders."""
    cases, faults = [], list[Fault]()
    for folder in folders:
        with collecting(faults):
            cases.append(load_case(folder))
    if faults:
        raise InputError(faults)
    return cases

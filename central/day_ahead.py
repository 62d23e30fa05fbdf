"""The day-ahead market from end to end: read, pool, clear, split, check, write."""

from dataclasses import replace
from pathlib import Path

from central.clearing.deadline import Deadline
from central.clearing.engine import clear_offers
from central.formats.case import read_case_folder
from central.formats.result import result_files
from central.formats.writing import write_files
from central.market.case import Case
from central.market.check import broken_rules
from central.market.result import Result
from central.pooling.forecast import expected_power_kw
from central.pooling.pools import with_pools
from central.pooling.split import split_awards
from central.reports.clearing import clearing_page


def load_case(folder: Path) -> Case:
    files = read_case_folder(folder)
    baseline_kw = expected_power_kw(files.assets, files.case.day, files.weather, files.reported_baselines_kw)
    return with_pools(files.case, files.assets, baseline_kw)


def clear(case: Case, *, gap: float = 0.01, time_limit_s: float = 60) -> Result:
    result = clear_offers(case, gap, Deadline(time_limit_s), "HiGHS")
    result = replace(result, calls=split_awards(case.pools, result.awards))
    if faults := broken_rules(case, result):
        raise RuntimeError("\n".join(faults))
    return result


def write_result(case: Case, result: Result, folder: Path) -> None:
    write_files(folder, {"report.html": clearing_page(case, result), **result_files(case, result)})

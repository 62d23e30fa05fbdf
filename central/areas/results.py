"""Writing the areas' result, and verifying a written one."""

from pathlib import Path

from central.formats.areas.case import read_area, read_area_case, read_terms
from central.formats.areas.result import read_outcomes, read_summary, result_files
from central.formats.writing import write_files
from central.market.areas import AreasResult, Ending
from central.market.checks.areas import broken_agent_rules, broken_area_rules
from central.reports.areas import areas_page


def write_result(result: AreasResult, folder: Path) -> None:
    """Raises `InputError`."""
    write_files(folder, {"report.html": areas_page(result), **result_files(result)})


def verify_result(case_folder: Path, result_folder: Path) -> tuple[list[str], str]:
    """Every rule that it breaks, and what was checked. Raises `InputError`."""
    terms, summary = read_terms(case_folder), read_summary(result_folder)
    if summary.status is not Ending.CLEARED:
        return [f"result.json: the status is {summary.status}, so nothing was cleared"], ""
    if not summary.awards_of:
        return ["result.json: this is a coordinator's result; each area has its own awards to verify"], ""
    if set(summary.awards_of) == set(terms.areas) or set(summary.cost_by_area_eur) != set(summary.awards_of):
        case = read_area_case(case_folder)
        outcomes, misstated = read_outcomes(result_folder, summary, terms, case.areas)
        return [*broken_area_rules(case, outcomes), *misstated], f"its cost of {summary.cost_eur or 0:.4f} EUR is right"
    areas = [read_area(case_folder, terms, name) for name in summary.awards_of]
    outcomes, misstated = read_outcomes(result_folder, summary, terms, areas)
    broken = [fault for area in areas for fault in broken_agent_rules(terms, area, outcomes[area.name])]
    verdict = (
        f"its cost is right. That is for the agents of {', '.join(summary.awards_of)}; balance and flows need all areas"
    )
    return [*broken, *misstated], verdict

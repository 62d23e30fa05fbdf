"""All areas in one process."""

from pathlib import Path

from central.clearing.areas.central_lp import clear_centrally
from central.clearing.areas.coordinator import InOneProcess, Options, coordinate
from central.clearing.areas.participant import Participant
from central.market.areas import AreaCase, AreaOutcome, AreasResult, ConvergenceHistory, Ending
from central.market.checks.areas import broken_area_rules, shortages
from protocol.faults import Fault, InputError


def by_one_lp(case: AreaCase, folder: Path) -> AreasResult:
    """Raises `InputError`, which names the case's `folder`, for what the agents cannot relieve."""
    outcomes = clear_centrally(case)
    costs_eur = {area.name: float(outcomes[area.name].costs_eur(area).sum()) for area in case.areas}
    return _checked(case, folder, "central", ConvergenceHistory(Ending.CLEARED, (), costs_eur), outcomes)


def by_admm(case: AreaCase, folder: Path, options: Options) -> AreasResult:
    """As `by_one_lp`. A run that has not converged has no awards."""
    participants = {area.name: Participant(case.terms, area) for area in case.areas}
    course = coordinate(case.terms, InOneProcess(participants), options)
    if not (outcomes := {name: one.outcome for name, one in participants.items() if one.outcome}):
        return AreasResult(case.terms, "admm", course, ())
    return _checked(case, folder, "admm", course, outcomes)


def _checked(
    case: AreaCase, folder: Path, method: str, course: ConvergenceHistory, outcomes: dict[str, AreaOutcome]
) -> AreasResult:
    parts = tuple((area, outcomes[area.name]) for area in case.areas)
    if short := [
        Fault(folder / "areas" / part[0].name, text) for part in parts for text in shortages(case.terms, *part)
    ]:
        raise InputError(short)
    if broken := broken_area_rules(case, outcomes):
        raise RuntimeError(f"the areas' outcome breaks {len(broken)} rule(s), first: {broken[0]}")
    return AreasResult(case.terms, method, course, parts)

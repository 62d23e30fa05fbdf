"""The coordinator, or one area, as a process of its own. Each writes its own result."""

from dataclasses import replace
from pathlib import Path

from central.areas.area_client import AreaClient
from central.areas.channel import Channel
from central.areas.link_file import LinkIdentity
from central.areas.messages import Verdict
from central.areas.remote import OverMqtt
from central.areas.results import write_result
from central.clearing.areas.agreement import SlackError
from central.clearing.areas.coordinator import Options, coordinate
from central.formats.areas.case import read_area
from central.market.areas import Area, AreaOutcome, AreasResult, ConvergenceHistory, Ending, Iteration, Terms
from central.market.checks.areas import shortages
from central.system.child import signals_deferred
from protocol.faults import Fault, InputError


def as_coordinator(
    folder: Path, terms: Terms, party: LinkIdentity, options: Options, out: Path
) -> tuple[AreasResult, tuple[str, ...]]:
    """Also returns the areas that have not confirmed their awards. Raises `InputError`."""
    with Channel(party) as channel:
        areas = OverMqtt(terms, channel)
        try:
            course = coordinate(terms, areas, options)
        except SlackError as error:
            fault = f"{error}; correct is_slack in buses.csv"
            areas.refuse({"areas": fault})
            raise InputError([Fault(folder / "areas", fault)]) from None
        result = AreasResult(terms, "admm", replace(course, missing=areas.missing), ())
        # First, so that no area has awards of which the coordinator has no record.
        with signals_deferred():
            write_result(result, out)
        unconfirmed = areas.announce(result.course)
    return result, unconfirmed if course.ending is Ending.CLEARED else ()


def as_area(folder: Path, terms: Terms, name: str, party: LinkIdentity, out: Path) -> AreasResult:
    """Raises `InputError`, also for what its agents cannot relieve and for the coordinator's refusal."""
    area = read_area(folder, terms, name)
    with Channel(party) as channel:
        attendant = AreaClient(terms, area, channel)
        verdict = attendant.verdict()
        faults = [Fault(folder / file, text) for file, text in verdict.faults.items()] if verdict else []
        if outcome := attendant.outcome:
            faults += (Fault(folder / "areas" / name, text) for text in shortages(terms, area, outcome))
        if not faults:
            result = _result(terms, area, verdict, outcome)
            with signals_deferred():
                write_result(result, out)
        if verdict:
            attendant.confirm(verdict)
    if faults:
        raise InputError(faults)
    return result


def _result(terms: Terms, area: Area, verdict: Verdict | None, outcome: AreaOutcome | None) -> AreasResult:
    if verdict is None:
        return AreasResult(terms, "admm", ConvergenceHistory(Ending.TIMED_OUT, (), {}, ("the coordinator",)), ())
    history = tuple(Iteration(row[0], row[1], row[2:]) for row in verdict.history)
    course = ConvergenceHistory(Ending(verdict.ending), history, {}, tuple(verdict.missing))
    if course.ending is not Ending.CLEARED or outcome is None:
        return AreasResult(terms, "admm", course, ())
    cost_eur = {area.name: float(outcome.costs_eur(area).sum())}
    return AreasResult(terms, "admm", replace(course, cost_eur=cost_eur), ((area, outcome),))

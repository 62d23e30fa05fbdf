"""Whether the paper's findings hold in these runs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from statistics import median

from central.studies.case_study.bids import Supply
from central.studies.case_study.cases import Label
from central.studies.case_study.optimiser import GAP
from central.studies.case_study.runs import Approach, Run, coverage_percent

# A shortfall counts from this share of the demand.
_NOTABLE = 0.01

_Table = Mapping[Label, Mapping[Approach, Run]]


class StudyVerdict(StrEnum):
    HOLDS = "holds"
    MOSTLY = "mostly holds"
    FAILS = "does not hold"
    UNDECIDED = "cannot be judged"


@dataclass(frozen=True)
class StudyFinding:
    claim: str
    verdict: StudyVerdict
    evidence: str


def findings_of(runs: Iterable[Run]) -> list[StudyFinding]:
    """A run that the time limit cut short proves nothing about its method, and is left out."""
    table: dict[Label, dict[Approach, Run]] = defaultdict(dict)
    for run in runs:
        table[run.label] |= {} if run.is_cut_short else {run.approach: run}
    return [*_aggregation(table), _weighting(table), *_excess_penalty(table), _optimality(table)]


def _aggregation(table: _Table) -> list[StudyFinding]:
    """Where no two units share a bid, nothing is aggregated."""
    trios = [
        [table[replace(label, supply=supply)].get(run.approach) for supply in Supply]
        for label, own in table.items()
        if label.supply is Supply.AGGREGATED
        for run in own.values()
        if run.approach is not Approach.PENALISED
    ]
    whole = [(div, indiv, agg) for div, indiv, agg in trios if div and indiv and agg and div.cost_eur]
    whole = [(div, indiv, agg) for div, indiv, agg in whole if agg.offers < div.offers]
    costs = [agg.cost_eur / max(div.cost_eur, indiv.cost_eur) for div, indiv, agg in whole]
    speeds = [min(div.time_s, indiv.time_s) / agg.time_s for div, indiv, agg in whole]

    def finding(claim: str, ratios: Sequence[float], text: str) -> StudyFinding:
        wins = [ratio > 1 + GAP for ratio in ratios]
        counted = f"In {sum(wins)} of {len(wins)} pairs of a demand and a method. "
        return _finding(claim, wins, counted + text.format(median(ratios or [0])))

    return [
        finding("Aggregated bids cost more", costs, "The median is {:.2f} times the dearer kind of individual bids."),
        finding("Aggregated bids clear faster", speeds, "The median is {:.1f} times as fast as the faster kind."),
    ]


def _weighting(table: _Table) -> StudyFinding:
    pairs = _pairs(table, Approach.WMOL, Approach.MOL)
    changes = [wmol.cost_eur / mol.cost_eur - 1 for wmol, mol in pairs if wmol.coverage == mol.coverage == 1]
    cheaper, dearer = sum(change < -GAP for change in changes), sum(change > GAP for change in changes)
    evidence = (
        f"Of {len(changes)} cases that both cover, it is cheaper in {cheaper} and dearer in {dearer}. Its cost differs "
        f"by {_percent(min(changes, default=0), '+')} to {_percent(max(changes, default=0), '+')}, "
        f"with a median of {_percent(median(changes or [0]), '+')}."
    )
    return _finding("wMOL is slightly cheaper than MOL", [change < -GAP for change in changes], evidence)


def _excess_penalty(table: _Table) -> list[StudyFinding]:
    """The paper saw it in some cases only, so one is enough. A case that no method covers says nothing."""
    coverable = {label: own for label, own in table.items() if any(run.coverage == 1 for run in own.values())}
    pairs = _pairs(coverable, Approach.PENALISED, Approach.MILP)
    short = [(one, free) for one, free in pairs if one.shortfall_share > free.shortfall_share + _NOTABLE]
    listed = ", ".join(f"{one.label} ({_covered(one.coverage)})" for one, _ in short)
    evidence = (
        f"In {len(short)} of {len(pairs)} cases it knowingly leaves over {100 * _NOTABLE:g} % more of the demand"
        + (f". Their coverage: {listed}." if short else " than without the penalty.")
    )
    cured = [free.coverage == 1 for _, free in short]
    cure = (
        f"Without it, {sum(cured)} of those {len(short)} are wholly covered. Before any correction by the power flow, "
        f"the lowest coverage among them is {_covered(min((free.first_coverage for _, free in short), default=0))}."
    )
    return [
        _finding("A penalty on excess makes the MILP leave demand uncovered", [bool(short)] * len(pairs), evidence),
        _finding("Dropping that penalty cures it", cured, cure),
    ]


def _optimality(table: _Table) -> StudyFinding:
    needed = {Approach.MILP, Approach.MOL, Approach.WMOL}
    objections = {label: _objection(own) for label, own in table.items() if needed <= own.keys()}
    passes = [objection is None for objection in objections.values()]
    exceptions = "".join(f" {label}: {objection}." for label, objection in objections.items() if objection)
    evidence = f"In {sum(passes)} of {len(passes)} cases, to within {100 * GAP:g} % of the cost.{exceptions}"
    return _finding("The MILP covers the demand and costs no more than the better merit order", passes, evidence)


def _objection(own: Mapping[Approach, Run]) -> str | None:
    milp, lists = own[Approach.MILP], (own[Approach.MOL], own[Approach.WMOL])
    if milp.coverage < 1:
        best = max(run.coverage for run in lists)
        cause = (
            "the bids do not suffice" if milp.shortfall_share and best < 1 else f"{milp.rounds} rounds did not settle"
        )
        return f"it covers {_covered(milp.coverage)} and the better merit order {_covered(best)}; {cause}"
    least_eur = min((run.cost_eur for run in lists if run.coverage == 1), default=milp.cost_eur)
    if milp.cost_eur > least_eur * (1 + GAP):
        return f"it costs {_percent(milp.cost_eur / least_eur - 1)} more, at a proven gap of {_percent(milp.gap or 0)}"
    return None


def _pairs(table: _Table, one: Approach, other: Approach) -> list[tuple[Run, Run]]:
    return [(own[one], own[other]) for own in table.values() if one in own and other in own]


def _finding(claim: str, passes: Sequence[bool], evidence: str) -> StudyFinding:
    if not passes:
        return StudyFinding(claim, StudyVerdict.UNDECIDED, "No case bears on it.")
    is_most = sum(passes) > len(passes) / 2
    return StudyFinding(
        claim, StudyVerdict.HOLDS if all(passes) else StudyVerdict.MOSTLY if is_most else StudyVerdict.FAILS, evidence
    )


def _covered(coverage: float) -> str:
    return f"{coverage_percent(coverage):.2f} %"


def _percent(share: float, sign: str = "") -> str:
    return f"{100 * share:{sign}.2f} %"

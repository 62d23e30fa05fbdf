"""A replay's tables, and its lines for the terminal."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from central.formats.writing import table_text
from central.grid.green.advice import UNITS
from central.market.demand import Component
from central.market.marketplace import Phase
from central.studies.replay.page import remaining, replay_page, stretches
from central.studies.replay.record import ReplayRecord, cost_eur

_NAMES = ("provider", "offer", "seller", "party", "text", "grid_part_name")


def replay_files(record: ReplayRecord) -> dict[str, str]:
    day = record.given.day

    def time(moment: datetime) -> str:
        return moment.astimezone(ZoneInfo(day.timezone)).isoformat(timespec="minutes")

    tables: dict[tuple[str, str], list[Sequence[object]]] = {
        ("phases.csv", "time phase status forecasts measures"): [
            (time(each.start), each.phase, each.status, each.forecasts, "|".join(each.measures))
            for each in record.lights.values()
        ],
        ("changes.csv", "at time phase status"): [
            (time(each.at), time(each.light.start), each.light.phase, each.light.status)
            for each in sorted((one for own in record.changes.values() for one in own), key=lambda one: one.at)
        ],
        ("measures.csv", "time measure element amount unit"): [
            (time(plan.before.start), measure, element, amount, UNITS[measure])
            for plan in record.plans.values()
            for measure, amounts in plan.settings.items()
            for element, amount in amounts.items()
        ],
        ("notices.csv", "at party kind text"): [
            (time(each.at), each.party, each.kind, each.text) for each in record.notices
        ],
        ("decisions.csv", "provider offer start end outcome energy_kwh"): [
            (
                each.offer.provider,
                terms.name,
                time(terms.start),
                time(terms.end),
                each.outcome,
                round(each.energy_kwh, 6),
            )
            for each in record.decisions
            for terms in [each.offer.terms]
        ],
        ("awards.csv", "time seller node power_kw cost_eur"): [
            (time(day.time_of(each.step)), each.seller, each.node, round(each.power_kw, 6), round(cost_eur(each), 6))
            for each in record.orders
        ],
        ("remainders.csv", "time kind grid_part_name grid_component_name amount unit"): [
            (time(light.start), *component, lack.amount, component.unit)
            for light in record.lights.values()
            if light.phase is Phase.RED
            for lack in light.remainder
            for component in [Component(lack.kind, lack.grid_part_name, lack.grid_component_name)]
        ],
    }
    files = {
        name: table_text([dict(zip(header.split(), row, strict=True)) for row in rows], _NAMES, header.split())
        for (name, header), rows in tables.items()
    }
    return files | {"report.html": replay_page(record)}


def summary(record: ReplayRecord) -> Iterator[str]:
    day, counts = record.given.day, Counter(light.phase for light in record.lights.values())
    unjudged = f"; {day.steps - len(record.lights)} had too few forecasts" * (len(record.lights) < day.steps)
    figures = ", ".join(f"{counts[phase]} {phase}" for phase in Phase)
    yield f"Replayed    {day.date}: {figures} quarter hour(s){unjudged}"
    for stretch in stretches(record):
        yield f"{stretch.span} {stretch.phase or '-'}: {stretch.words}"
    left = [f"AC check    {span} {words}" for span, words in remaining(record)]
    yield from left or ["AC check    no limit is passed after the awards"]
    sellers = len({order.seller for order in record.orders})
    yield f"Paid        {sum(map(cost_eur, record.orders)):.4f} EUR to {sellers} seller(s)"

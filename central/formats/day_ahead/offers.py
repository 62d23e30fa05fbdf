"""offers/*.csv: schedule offers."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from central.assets.restrictions import Restrictions
from central.assets.units import DOWN, UP, Floats
from central.formats.day_ahead.effectivity import Nodes
from central.formats.day_ahead.terms import TERM_COLUMNS, read_term_columns, rebounds_of, restrictions_of, term_cells
from central.formats.tables.numbers import parse_number
from central.formats.tables.reader import read_table, table_of
from central.formats.tables.table import Table
from central.formats.tables.times import HOURLY, are_hourly, read_steps
from central.market.offer import Mode, Offer, ScheduleOffer, cap_modes, continuous_mode, share_modes
from protocol.day import DeliveryDay
from protocol.faults import Fault, InputError

_MARKS = {DOWN: "-", UP: "+"}
# In the order of `OfferStep`.
_SERIES_COLUMNS = ("Baseline", "Power-", "Power+", "Energy-", "Energy+", "Price-", "Price+")
_NUMBER_TERMS = ("Rated Power", "Min Power", "Fixed Price")
OPTIONAL_COLUMNS = (
    *_SERIES_COLUMNS,
    "Offer",
    "Node",
    "Provider",
    "Partial Call",
    "Levels",
    *_NUMBER_TERMS,
    *TERM_COLUMNS,
)
# What a title may add, and what it is refused for.
_UNITS = {
    **dict.fromkeys(("Baseline", "Power-", "Power+", "Rated Power", "Min Power"), (("kW",), ("W", "MW", "kWh", "MWh"))),
    **dict.fromkeys(("Energy-", "Energy+"), (("kWh",), ("Wh", "MWh", "kW"))),
    **dict.fromkeys(("Price-", "Price+"), (("EUR/MWh", "€/MWh"), ("ct/kWh", "EUR/kWh", "€/kWh"))),
    "Fixed Price": (("EUR",), ("ct",)),
}
_ALL_OR_NOTHING = (0.0, 100.0)


def read_offers(
    path: Path, day: DeliveryDay, nodes: Nodes | None, taken: dict[str, Path], faults: list[Fault]
) -> list[Offer]:
    """Adds to `faults`, and to `taken`, which holds the file of each offer read so far."""
    return offers_of(read_offer_table(path), day, nodes, taken, faults)


def read_offer_table(path: Path) -> Table:
    aliases = {f"{column} ({unit})": column for column, (units, _) in _UNITS.items() for unit in units}
    unclear = {
        f"{column} ({unit})": f"{unit} is not read; convert the values to {units[0]}, and name the column {column}"
        for column, (units, others) in _UNITS.items()
        for unit in others
    }
    return read_table(path, ["Time"], OPTIONAL_COLUMNS, aliases, unclear)


def offer_table(offers: Iterable[ScheduleOffer], day: DeliveryDay) -> Table:
    return table_of("offers", ("Time", *OPTIONAL_COLUMNS), (row for one in offers for row in _stated_rows(one, day)))


def _stated_rows(offer: ScheduleOffer, day: DeliveryDay) -> Iterator[dict[str, object]]:
    stated = term_cells(offer.restrictions, offer.rebound).items() - term_cells(Restrictions(), None).items()
    terms: dict[str, object] = dict(stated)
    terms |= zip(_NUMBER_TERMS, (offer.rated_kw, offer.min_kw, offer.fixed_price_eur), strict=True)
    terms |= {
        "Node": offer.node,
        "Partial Call": offer.partial_call,
        "Levels": "|".join(map(str, offer.levels_percent)),
    }
    if not offer.steps:
        raise InputError([Fault(Path("offers"), f"{offer.name!r:.40} has no step; to take it back, withdraw it")])
    for step, values in offer.steps.items():
        if step not in range(day.steps):
            raise InputError([Fault(Path("offers"), f"{offer.name!r:.40} has a step {step}, but {day.date} has not")])
        time = day.local_time_of(step).isoformat()
        yield {"Offer": offer.name, "Time": time, **terms, **dict(zip(_SERIES_COLUMNS, values, strict=True))}
        terms = {}


def offer_warnings(offers: Iterable[Offer], day: DeliveryDay) -> list[str]:
    times = [day.local_time_of(step) for step in range(day.steps)]
    is_between = np.array([time.minute > 0 for time in times])
    suspects = (offer for offer in offers if not any(mode.high_kw[is_between].any() for mode in offer.modes))
    hourly = [
        offer.name
        for offer in suspects
        if are_hourly(times[step] for mode in offer.modes for step in np.flatnonzero(mode.high_kw))
    ]
    return [f"in the offer {name!r}, {HOURLY}" for name in hourly[:5]]


def offer_rows(table: Table, day: DeliveryDay) -> list[dict[str, str]]:
    """Of a table without faults. Each row names its offer, and an offer's first row its node."""
    names, seen = _offer_names(table), set()
    nodes = []
    for name, node in zip(names, table.names("Node"), strict=True):
        nodes.append("" if name in seen else node or name)
        seen.add(name)
    texts = {
        "Offer": names,
        "Time": [day.local_time_of(step).isoformat() for step in read_steps(table, "Time", day, names)],
        "Node": nodes,
        "Partial Call": ["x" * is_partial for is_partial in table.flags("Partial Call")],
        "Levels": ["|".join(map(repr, levels)) for levels in table.parsed("Levels", _parse_levels, ())],
    }
    return table.plain_rows((), (*_SERIES_COLUMNS, *_NUMBER_TERMS, *TERM_COLUMNS), **texts)


def offers_of(
    table: Table, day: DeliveryDay, nodes: Nodes | None, taken: dict[str, Path], faults: list[Fault]
) -> list[Offer]:
    path = table.path
    if "Power-" not in table and "Power+" not in table:
        table.faults.append(Fault(path, "there is neither a column 'Power-' nor 'Power+'; add one", 1))
    names = _offer_names(table)
    rows_by_offer = defaultdict(list)
    for row, name in enumerate(names):
        rows_by_offer[name].append(row)
    first_rows = [rows[0] for rows in rows_by_offer.values()]
    offer_of_row = np.empty(len(table), dtype=np.intp)
    for index, rows in enumerate(rows_by_offer.values()):
        offer_of_row[rows] = index
    first_of_row = np.array(first_rows, dtype=np.intp)[offer_of_row]

    terms = read_term_columns(table) | {column: table.numbers(column, 0) for column in _NUMBER_TERMS}
    node_names, providers = table.names("Node"), table.names("Provider")
    partial, levels = table.flags("Partial Call"), table.parsed("Levels", _parse_levels, ())
    texts: dict[str, Sequence[object]] = {
        "Node": node_names,
        "Provider": providers,
        "Partial Call": partial,
        "Levels": levels,
    }
    _refuse_changing_terms(table, first_of_row.tolist(), terms, texts)
    is_stepped = np.array([bool(levels[row]) or not partial[row] for row in first_rows], dtype=bool)
    cells = _read_series(table, has_caps=(is_stepped & (terms["Rated Power"][first_rows] > 0))[offer_of_row])
    steps = np.array(read_steps(table, "Time", day, names), dtype=np.intp)
    series = {}
    for column, values in cells.items():
        series[column] = np.full((len(first_rows), day.steps), np.inf if column.startswith("Energy") else 0.0)
        given = ~np.isnan(values) & (steps >= 0)
        series[column][offer_of_row[given], steps[given]] = values[given]

    offers = []
    restrictions, rebounds = restrictions_of(terms, first_rows), rebounds_of(table, terms, first_rows)
    for index, (name, row) in enumerate(zip(rows_by_offer, first_rows, strict=True)):
        node = node_names[row] or name
        if nodes and name and (unknown := nodes.fault_of(node)):
            table.fault(row, "Node", unknown)
        if taken.setdefault(name, path) != path:
            table.fault(row, "Offer", f"there is already an offer {name!r} in {taken[name].name}; rename one")
        rated_kw, min_kw, fixed_eur = (_given(terms[column][row]) for column in _NUMBER_TERMS)
        if rated_kw == 0:
            table.fault(row, "Rated Power", "it must be above 0; enter the kW installed or leave it empty")
        own = {column: values[index] for column, values in series.items()}
        linked = restrictions[index].link_steps or bool(fixed_eur) or rebounds[index] is not None
        own_levels = levels[row] or (None if partial[row] else _ALL_OR_NOTHING)
        offers.append(
            Offer(
                name,
                node,
                _modes(own, own_levels, rated_kw, min_kw, linked),
                restrictions[index],
                providers[row] or None,
                fixed_eur or 0.0,
                {sign: kwh for sign, mark in _MARKS.items() if (kwh := own[f"Energy{mark}"]).min() < np.inf},
                rebounds[index],
                curtails=rated_kw is not None,
            )
        )
    faults += table.faults
    return offers


def _offer_names(table: Table) -> list[str]:
    names = table.names("Offer")
    if not any(names):
        return [table.path.stem] * len(table)
    if not all(names):
        for row, name in enumerate(names):
            if not name and not table.cell(row, "Offer"):
                table.fault(row, "Offer", "the cell is empty, but other rows name an offer; name it in every row")
    return names


def _read_series(table: Table, has_caps: NDArray[np.bool_]) -> dict[str, Floats]:
    cells = {"Baseline": table.numbers("Baseline")}
    for sign, mark in _MARKS.items():
        # Some write downward amounts with a minus, some without.
        for column in (f"Power{mark}", f"Energy{mark}"):
            cells[column] = np.abs(table.numbers(column, 0 if sign == UP else -math.inf))
        cells[f"Price{mark}"] = table.numbers(f"Price{mark}", 0)
        message = f"Power{mark} is offered without a price; enter it in EUR/MWh"
        _require(table, f"Price{mark}", cells, cells[f"Power{mark}"] > 0, message)
    message = "a feed-in cap is measured from the baseline; enter the kW expected"
    _require(table, "Baseline", cells, has_caps & (cells["Power-"] > 0), message)
    for row in np.flatnonzero(has_caps & (cells["Power+"] > 0)).tolist():
        table.fault(row, "Power+", "feed-in caps cannot raise the feed-in; make this a separate offer")
    return cells


def _require(table: Table, column: str, cells: dict[str, Floats], where: NDArray[np.bool_], message: str) -> None:
    for row in np.flatnonzero(where & np.isnan(cells[column])).tolist():
        if not table.cell(row, column):
            table.fault(row, column, message)


def _refuse_changing_terms(
    table: Table, first_of_row: list[int], numbers: Mapping[str, Floats], texts: Mapping[str, Sequence[object]]
) -> None:
    changed = {
        column: np.flatnonzero(~np.isnan(values) & (values != values[first_of_row])).tolist()
        for column, values in numbers.items()
        if column in table
    }
    for column, cells in texts.items():
        if column in table:
            changed[column] = [row for row, cell in enumerate(cells) if cell and cell != cells[first_of_row[row]]]
    for column, rows in changed.items():
        for row in rows:
            line = table.lines[first_of_row[row]]
            table.fault(row, column, f"this holds for the whole offer; give it once, in its first row (line {line})")


def _modes(
    series: dict[str, Floats],
    levels_percent: tuple[float, ...] | None,
    rated_kw: float | None,
    min_kw: float | None,
    linked: bool,
) -> tuple[Mode, ...]:
    modes: list[Mode] = []
    for sign, mark in _MARKS.items():
        offered_kw, price_eur_mwh = series[f"Power{mark}"], series[f"Price{mark}"]
        if not offered_kw.any():
            continue
        if levels_percent is None:
            modes.append(continuous_mode(sign, offered_kw, price_eur_mwh, min_kw, linked))
        elif rated_kw is None:
            modes += share_modes(sign, offered_kw, price_eur_mwh, levels_percent)
        elif sign == DOWN:
            modes += cap_modes(offered_kw, price_eur_mwh, levels_percent, series["Baseline"], rated_kw)
    return tuple(modes)


def _parse_levels(cell: str) -> tuple[float, ...]:
    if re.fullmatch(r"\d+,[1-9]\d", cell):
        raise ValueError(f"{cell!r} could be one level or two; write {cell.replace(',', '|')} or {cell}%")
    try:
        levels = sorted({parse_number(part.strip(" %"), ".") for part in cell.split("|")}) if cell else []
    except ValueError:
        levels = [-1.0]
    if levels and not (levels[0] >= 0 and levels[-1] <= 100):
        raise ValueError(f"{cell!r:.40} is not a list of levels; write percentages like 0|30|60|100")
    if levels and 0 < levels[-1] <= 1:
        raise ValueError(f"{cell!r:.40} looks like fractions; write percentages like 0|30|60|100")
    return tuple(levels)


def _given(value: float) -> float | None:
    return None if math.isnan(value) else float(value)

"""A marketplace's live market as its grid operator runs it: the network and the set points."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from central.formats.trading.book import read_set_points
from central.formats.trading.network import read_dc_network
from central.market.live import LiveMarket
from central.market.marketplace import Marketplace
from central.market.party import Party, Role
from central.orders.live_expiry import expire, first_open_start
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, NotFoundError, RefusedError, own_name, require
from central.platform.uploads import File, Taken, recorded, require_small
from central.procurement.live.session import session
from central.procurement.traffic_light.marketplaces import marketplace_for
from protocol.faults import MAX_FAULTS, InputError, too_many_faults


def list_live_markets(platform: Platform, actor: Party, after: str = "", most: int = -1) -> list[LiveMarket]:
    return [_shown(platform, name) for name in platform.store.live_markets.names(own_name(actor), after, most)]


def get_live_market(platform: Platform, actor: Party, name: str) -> LiveMarket:
    return _shown(platform, live_market_for(platform, actor, name).name)


def live_market_for(platform: Platform, actor: Party, name: str) -> Marketplace:
    store = platform.store
    if store.live_markets.is_known_to(name, own_name(actor)) and (found := store.marketplaces.named(name)):
        return found
    raise NotFoundError(f"there is no live market {name!r:.60}; its grid operator opens one by uploading a network")


def put_network(platform: Platform, actor: Party, marketplace: str, buses: File, lines: File) -> Taken:
    """The first opens the market. Under a later one the trades stay, and the standing orders are tried again."""
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    known, markets = marketplace_for(platform, actor, marketplace), platform.store.live_markets
    with _as_folder({"buses.csv": buses, "lines.csv": lines}) as folder:
        new = read_dc_network(folder)[0]
    with platform.store.transaction():
        old = markets.network(known.name) if markets.is_known_to(known.name, None) else None
        changed = old is None or (old.bus_of, old.slack, old.lines) != (new.bus_of, new.slack, new.lines)
        if old and (gone := old.bus_of.keys() - new.bus_of.keys()) and _shown(platform, known.name).open_starts:
            raise ConflictError(f"the bus {min(gone)!r} is missing; none can go while a quarter hour is open")
        if changed:
            markets.put_network(known.name, new)
            # Building the book anew reviews it.
            with session(platform, known):
                pass
        taken = Taken(f"{len(new.bus_of)} bus(es) and {len(new.lines)} line(s) at {known.name}", changed)
        both = File(lines.name, buses.content + lines.content)
        return recorded(platform, actor, known.grid_operator, "network", both, taken)


def put_set_points(platform: Platform, actor: Party, marketplace: str, on: date, file: File) -> Taken:
    """Each period in the file is a step of that day, and replaces its set point. Trades stay on top."""
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    known, markets, today = live_market_for(platform, actor, marketplace), platform.store.live_markets, platform.today()
    if on not in (today.date, today.shifted(1).date):
        raise ConflictError(f"the live market trades today and tomorrow, and {on} is neither")
    day, network = platform.day(on), markets.network(known.name)
    warnings: list[str] = []
    with _as_folder({"setpoints.csv": file}) as folder:
        injection_kw = read_set_points(folder / "setpoints.csv", network, "this market's network", warnings)
    if not injection_kw or max(injection_kw) >= day.steps:
        raise RefusedError(f"give at least one period; those of {on} are its quarter hours, 0 to {day.steps - 1}")
    given = {
        day.time_of(step): {node: float(kw[bus]) for node, bus in network.bus_of.items() if kw[bus]}
        for step, kw in injection_kw.items()
    }
    with platform.store.transaction():
        if markets.network(known.name).bus_of != network.bus_of:
            raise ConflictError("the network has just changed; send the set points again")
        expire(platform, known.name)
        first = first_open_start(platform)
        if closed := sum(start < first for start in given):
            warnings.append(f"{closed} quarter hour(s) have closed, and were left out")
        still_open = {start: kw for start, kw in given.items() if start >= first}
        if changed := {start: kw for start, kw in still_open.items() if markets.put_set_point(known.name, start, kw)}:
            with session(platform, known) as turn:
                turn.review(changed)
        summary = f"{len(changed)} of {len(given)} set point(s) new or changed at {known.name}"
        taken = Taken(summary, bool(changed), on, tuple(warnings))
        return recorded(platform, actor, known.grid_operator, "set points", file, taken)


def _shown(platform: Platform, name: str) -> LiveMarket:
    starts = platform.store.live_markets.starts(name, first_open_start(platform))
    return LiveMarket(name, platform.settings.live.closes_ahead_min, tuple(starts))


@contextmanager
def _as_folder(files: Mapping[str, File]) -> Iterator[Path]:
    """A book's folder for its readers. Their faults get the uploaded files' own names."""
    with TemporaryDirectory(prefix="flexclear-upload-") as folder:
        for name, file in files.items():
            require_small(file)
            (Path(folder) / name).write_bytes(file.content)
        try:
            yield Path(folder)
        except InputError as error:
            faults = [replace(each, file=Path(files[each.file.name].plain_name)) for each in error.faults[:MAX_FAULTS]]
            raise InputError(faults + [too_many_faults(faults[-1].file)] * (len(error.faults) > MAX_FAULTS)) from None

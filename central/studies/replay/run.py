"""Moves the clock through the day, and plays the grid operator and the providers."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from nacl.signing import SigningKey

from central.cycle.stages import Cycle
from central.dispatch.port import InProcessDispatch
from central.formats.tables.reader import table_path
from central.formats.toml_text import toml_text
from central.grid.green.forecasts import HORIZON
from central.grid.green.phase import LEAST_FORECASTS, QuarterPlan
from central.market.marketplace import OfferState, QuarterHour, Tender
from central.market.order import AssetState
from central.market.party import COMMAND_LINE, Party, Role
from central.operations import assets, gateways, parties, results, weather
from central.platform.platform import Platform
from central.platform.refusals import RefusedError
from central.platform.uploads import MAX_UPLOAD_BYTES, File
from central.procurement.jobs import Runner
from central.procurement.traffic_light import marketplaces, tendering
from central.server.init import init_platform
from central.studies.replay.day_folder import (
    ASSETS_FILE,
    OFFERS_FILE,
    PREQUALIFICATIONS_FILE,
    WEATHER_FILE,
    DayFolder,
    PlannedOffer,
)
from central.studies.replay.record import Change, OfferDecision, ReplayRecord
from protocol.day import STEP
from protocol.faults import Fault, InputError
from protocol.files import read_text
from protocol.keys import public_key_text

_GRID_OPERATOR = Party("grid operator", Role.GRID_OPERATOR)


@dataclass
class _DrivenClock:
    moment: datetime

    def now(self) -> datetime:
        return self.moment

    def monotonic_s(self) -> float:
        return self.moment.timestamp()

    def real_duration_s(self, duration_s: float) -> float:
        return 0.0


def run_replay(given: DayFolder) -> ReplayRecord:
    """Raises `InputError`."""
    clock = _DrivenClock(given.day.start - HORIZON)
    with tempfile.TemporaryDirectory(prefix="flexclear-replay-") as name:
        init_platform(folder := Path(name), toml_text(market=given.settings.market.model_dump()))
        with Platform(folder, clock) as platform:
            replay = _Replay(given, platform)
            for clock.moment, has_news in replay.moments():
                replay.act(has_news)
            return replay.record()


class _Replay:
    def __init__(self, given: DayFolder, platform: Platform) -> None:
        self._given, self._day, self._platform, self._name = given, given.day, platform, given.green.grid.name
        self._cycle = Cycle(platform, InProcessDispatch(platform.store, platform.clock), Runner(is_inline=True))
        self._plans: dict[int, QuarterPlan] = {}
        self._changes: dict[int, list[Change]] = defaultdict(list)
        self._submitted: dict[PlannedOffer, list[str]] = defaultdict(list)
        self._open_marketplace()
        if given.assets:
            self._contract_assets()

    def moments(self) -> list[tuple[datetime, bool]]:
        """From when the marketplace could first open, each with whether there is a forecast to assess."""
        day, issues = self._day, self._given.green.forecasts.paths
        first = day.start - self._platform.settings.traffic_light.opens_ahead
        news = {max(moment, first) for moment in issues if first - HORIZON <= moment < day.end}
        quarters = {first + step * STEP for step in range((day.end - first) // STEP + 1)}
        return [(moment, moment in news) for moment in sorted(quarters | news)]

    def act(self, has_news: bool) -> None:
        self._cycle.run_due()
        self._note_changes()
        if has_news:
            self._upload_outlook()
            self._cycle.run_due()
            self._note_changes()
        self._answer_tenders()

    def record(self) -> ReplayRecord:
        platform, given = self._platform, self._given
        if not self._plans:
            message = (
                f"no quarter hour of {self._day.date} has {LEAST_FORECASTS} forecasts; add them, or correct the day"
            )
            raise InputError([Fault(given.green.forecasts.folder, message)])
        offers = {offer.id: offer for offer in tendering.list_offers(platform, COMMAND_LINE, self._name)}
        return ReplayRecord(
            given,
            dict(sorted(self._plans.items())),
            dict(sorted(self._changes.items())),
            self._lights(),
            [OfferDecision(offer, [offers[each] for each in self._submitted[offer]]) for offer in given.offers],
            sorted(results.list_orders(platform, COMMAND_LINE, self._day.date), key=lambda order: order.step),
            parties.list_notices(platform, COMMAND_LINE, most=-1)[::-1],
        )

    def _open_marketplace(self) -> None:
        platform, given = self._platform, self._given
        parties.add_party(platform, COMMAND_LINE, _GRID_OPERATOR.name, _GRID_OPERATOR.role)
        rules = (given.settings.method, given.settings.spare_renewables)
        marketplaces.add_marketplace(platform, COMMAND_LINE, self._name, _GRID_OPERATOR.name, *rules)
        with _blaming(table_path(given.path / PREQUALIFICATIONS_FILE)):
            for provider, node in given.prequalifications:
                parties.add_party(platform, COMMAND_LINE, provider, Role.PROVIDER)
                marketplaces.prequalify(platform, COMMAND_LINE, self._name, provider, node)

    def _contract_assets(self) -> None:
        platform, given = self._platform, self._given
        with _blaming(path := table_path(given.path / WEATHER_FILE)):
            weather.put_weather(platform, COMMAND_LINE, _upload_of(path))
        with _blaming(path := table_path(given.path / ASSETS_FILE)):
            for provider in sorted({asset.provider for asset in given.assets if asset.provider}):
                parties.add_party(platform, COMMAND_LINE, provider, Role.PROVIDER)
            assets.put_assets(platform, COMMAND_LINE, _upload_of(path))
            for gateway in sorted({asset.gateway for asset in given.assets}):
                gateways.register_key(platform, COMMAND_LINE, gateway, public_key_text(SigningKey.generate()))
            for asset in given.assets:
                assets.set_state(platform, COMMAND_LINE, asset.name, AssetState.ACTIVE, waive=True)

    def _upload_outlook(self) -> None:
        day, assessment = self._day, self._given.green.assess(self._platform.clock.now())
        own = {day.step_of(plan.before.start): plan for plan in assessment.plans}
        self._plans |= {step: plan for step, plan in own.items() if 0 <= step < day.steps}
        quarters = tuple(each for each in assessment.outlook.quarters if day.start <= each.start < day.end)
        marketplaces.submit_outlook(
            self._platform, _GRID_OPERATOR, self._name, replace(assessment.outlook, quarters=quarters)
        )

    def _answer_tenders(self) -> None:
        platform, name = self._platform, self._name
        if not tendering.list_tenders(platform, COMMAND_LINE, name):
            return
        for provider in sorted({provider for provider, _ in self._given.prequalifications}):
            tenders = tendering.list_tenders(platform, actor := Party(provider, Role.PROVIDER), name)
            standing = [
                each.terms for each in tendering.list_offers(platform, actor, name) if each.state is OfferState.OPEN
            ]
            for offer in (offer for offer in self._given.offers if offer.provider == provider):
                if offer.terms not in standing and any(_answers(offer, tender) for tender in tenders):
                    with _blaming(table_path(self._given.path / OFFERS_FILE), offer.line):
                        self._submitted[offer].append(tendering.submit_offer(platform, actor, name, offer.terms).id)

    def _note_changes(self) -> None:
        for step, light in self._lights().items():
            if not (known := self._changes[step]) or known[-1].light.status is not light.status:
                known.append(Change(self._platform.clock.now(), light))

    def _lights(self) -> dict[int, QuarterHour]:
        lights = marketplaces.list_phases(self._platform, _GRID_OPERATOR, self._name, self._day.date)
        return {self._day.step_of(light.start): light for light in lights}


def _answers(offer: PlannedOffer, tender: Tender) -> bool:
    terms = offer.terms
    is_in_time = terms.start < tender.end and tender.start < terms.end
    return is_in_time and (terms.node, terms.direction) == (tender.node, tender.direction)


def _upload_of(path: Path) -> File:
    return File(path.name, read_text(path, MAX_UPLOAD_BYTES).encode())


@contextmanager
def _blaming(path: Path, line: int | None = None) -> Iterator[None]:
    """What an operation refuses is a fault of the file that it came from."""
    try:
        yield
    except RefusedError as error:
        raise InputError([Fault(path, str(error), line)]) from None
    except InputError as error:
        raise InputError(replace(fault, file=path) for fault in error.faults) from None

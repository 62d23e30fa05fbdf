"""A platform's folder, opened. The service and each command have their own, and meet in the store."""

import logging
from collections.abc import Callable
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self
from zoneinfo import ZoneInfo

from central.market.party import Party
from central.notices.events import Event, NoticeKind
from central.notices.texts import Wording, texts_in
from central.platform.settings import PlatformSettings
from central.store import Store
from protocol.clock import Clock, SystemClock
from protocol.day import DeliveryDay
from protocol.faults import Fault, InputError
from protocol.settings import read_settings

if TYPE_CHECKING:
    from central.clearing.trading.live_book import LiveBook

logger = logging.getLogger(__name__)

SETTINGS_FILE, STORE_FILE = "platform.toml", "platform.db"


def require_platform(folder: Path) -> None:
    if folder.is_file():
        raise InputError([Fault(folder, "this is a file; name the platform's folder")])
    if not (folder / SETTINGS_FILE).exists():
        raise InputError([Fault(folder, f"there is no {SETTINGS_FILE} here; make a platform with `flexclear init`")])


class HeldBook(NamedTuple):
    book: "LiveBook"
    revision: str
    built_on: date


class Platform:
    def __init__(self, folder: Path, clock: Clock | None = None) -> None:
        """Raises `InputError`."""
        require_platform(folder)
        self.folder = folder
        self.settings = read_settings(folder / SETTINGS_FILE, PlatformSettings)
        # An empty store in its place would cancel every call and forget what is owed.
        if not (folder / STORE_FILE).exists():
            raise InputError([Fault(folder / STORE_FILE, "the store is missing; restore a backup")])
        self.clock: Clock = clock or self.settings.clock or SystemClock()
        self.store = Store(folder / STORE_FILE)
        # By live market. Touch it only within a transaction, which keeps other threads out.
        self.books: dict[str, HeldBook] = {}
        # Since when this process hears the gateways. A command does not.
        self.listening_since: Callable[[], datetime | None] = lambda: None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.store.close()

    @property
    def timezone(self) -> str:
        return self.settings.market.timezone

    def day(self, on: date) -> DeliveryDay:
        return DeliveryDay(on, self.timezone)

    def today(self) -> DeliveryDay:
        return DeliveryDay.containing(self.clock.now(), self.timezone)

    def time_on(self, day: DeliveryDay, local: time) -> datetime:
        """In UTC. A time that the clock change repeats is its first; one that it skips comes an hour later."""
        return datetime.combine(day.date, local, ZoneInfo(self.timezone)).astimezone(UTC)

    def gate_time(self, day: DeliveryDay) -> datetime:
        return self.time_on(day.shifted(-1), self.settings.timetable.gate)

    def local(self, moment: datetime) -> datetime:
        return moment.astimezone(ZoneInfo(self.timezone))

    def audit(self, actor: Party, action: str, subject: str, detail: str = "") -> None:
        """Call it in the transaction that makes the change."""
        self.store.parties.audit(self.clock.now(), actor.name, action, subject, detail)

    def notify(self, party: str | None, day: date | None, event: Event) -> None:
        """A party, or with `None` the operator. The operator sees every notice."""
        text, published = Wording(texts_in("en"), self.timezone).text_of(event), event.published()
        if self.store.parties.notify(self.clock.now(), party, day, text, published):
            level = logging.WARNING if published[0] in (NoticeKind.NOTE, NoticeKind.RED) else logging.INFO
            logger.log(level, "notice for %s: %s", party or "the operator", text)

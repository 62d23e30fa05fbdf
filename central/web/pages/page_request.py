"""What a page gets: who asks, and for what."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import Generic, TypeVar

from fastapi import Response

from central.market.party import Party
from central.platform.platform import Platform
from central.platform.refusals import RefusedError
from central.platform.uploads import File
from central.web.pages.rendering import link, render
from protocol.day import DeliveryDay

PAGE_ROWS = 50

Row = TypeVar("Row")
Choice = TypeVar("Choice", bound=StrEnum)


@dataclass(frozen=True)
class Paged(Generic[Row]):
    """`first` and `following` are the addresses of those pages, where there are any."""

    rows: Sequence[Row]
    first: str | None
    following: str | None


@dataclass(frozen=True)
class PageRequest:
    """`fields` are the address's parameters, or the posted form's. Those that cannot be read raise `RefusedError`."""

    platform: Platform
    actor: Party
    form_key: str
    path: str
    fields: Mapping[str, str]
    file: File | None = None

    def text(self, name: str) -> str:
        return self.fields.get(name, "")

    def number(self, name: str) -> int | None:
        if not (text := self.text(name)):
            return None
        if not (text.isascii() and text.isdecimal() and len(text) <= 18):
            raise RefusedError(f"{name} must be a whole number, and {text!r:.40} is none")
        return int(text)

    def choice(self, name: str, among: type[Choice]) -> Choice | None:
        try:
            return among(text) if (text := self.text(name)) else None
        except ValueError:
            raise RefusedError(f"{name} must be one of {', '.join(among)}") from None

    def given_date(self) -> date | None:
        if not (text := self.text("on")):
            return None
        try:
            on = date.fromisoformat(text)
        except ValueError:
            raise RefusedError(f"{text!r:.40} is not a day; write it like 2027-03-16") from None
        if not 2000 <= on.year < 2999:
            raise RefusedError(f"there is no market for {on}; check the year")
        return on

    def day(self) -> DeliveryDay:
        """Today, unless another is asked for."""
        return self.platform.day(on) if (on := self.given_date()) else self.platform.today()

    def now_step(self, day: DeliveryDay) -> int:
        return day.step_of(self.platform.clock.now())

    def here(self, **changed: object) -> str:
        return link(self.path, **{**self.fields, **changed})

    def paged(
        self, rows: Sequence[Row], key: Callable[[Row], object], most: int = PAGE_ROWS, field: str = "after"
    ) -> Paged[Row]:
        """`rows` come after the key in `field`. One more than `most` shows that a page follows."""
        following = self.here(**{field: key(rows[most - 1])}) if len(rows) > most else None
        return Paged(rows[:most], self.here(**{field: None}) if self.text(field) else None, following)

    def sliced(self, rows: Sequence[Row], most: int = PAGE_ROWS) -> Paged[Row]:
        """For rows that are ranked anew each time, and so have no key to go on from."""
        start = self.number("after") or 0
        return self.paged(rows[start : start + most + 1], lambda _: start + most, most)

    def show(self, template: str, status: int = 200, **values: object) -> Response:
        now = self.platform.local(self.platform.clock.now())
        return render(template, status, visit=self, role=self.actor.role, now=now, **values)


Page = Callable[[PageRequest], Response]

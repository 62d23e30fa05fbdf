"""Events in words."""

import tomllib
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from importlib.resources import files
from string import Formatter
from typing import Any
from zoneinfo import ZoneInfo

from central.notices.events import Event


@cache
def texts_in(language: str) -> dict[str, Any]:
    return tomllib.loads((files(__package__) / f"{language}.toml").read_text(encoding="utf-8"))


class Wording(Formatter):
    """en.toml explains what a text may hold. Times are shown as local times of day."""

    def __init__(self, texts: Mapping[str, Any], timezone: str) -> None:
        self._texts, self._zone = texts, ZoneInfo(timezone)

    def text_of(self, event: Event) -> str:
        return self.vformat(self._texts[type(event).__name__], [event], {})

    def get_value(self, key: Any, args: Any, kwargs: Any) -> Any:
        return getattr(args[0], key)

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.startswith("?"):
            if_set, _, if_not = format_spec[1:].partition("|")
            return if_set if value else if_not
        if "*" in format_spec:
            most, _, separator = format_spec.partition("*")
            more = [self._texts["more"].format(count=len(value) - int(most))] * (len(value) > int(most))
            return separator.join([*(self.format_field(item, "") for item in value[: int(most)]), *more])
        if format_spec in ("~", "#"):
            return str(self._texts["words"].get(value, value) if format_spec == "~" else len(value))
        if isinstance(value, datetime):
            return f"{value.astimezone(self._zone):%H:%M}"
        return self.text_of(value) if isinstance(value, Event) else format(value, format_spec)

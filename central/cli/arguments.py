"""Checks of arguments that typer does not make."""

import unicodedata
from collections.abc import Mapping
from datetime import date
from enum import StrEnum
from typing import TypeVar

import typer

ChoiceT = TypeVar("ChoiceT", bound=StrEnum)


def text(value: str) -> str:
    """The shell may pass bytes that are no text, and the store could not hold them."""
    if any(unicodedata.category(character) == "Cs" for character in value):
        raise typer.BadParameter("it is not valid UTF-8")
    return value


def date_of(value: str, flag: str | None = None) -> date:
    from central.operations.results import parse_day

    try:
        return parse_day(value)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=flag) from None


def choice_of(among: type[ChoiceT], value: str) -> ChoiceT:
    """Takes hyphens too. Typer's own choices would not, and some enumerations would load numpy for `--help`."""
    try:
        return among(value.replace("-", "_"))
    except ValueError:
        raise typer.BadParameter(f"{value!r:.40} is not one of {', '.join(among)}") from None


def refuse_given(context: typer.Context, reasons: Mapping[str, str]) -> None:
    """An option that would change nothing is more likely a mistake than meant. `reasons` is by parameter."""
    for name, reason in reasons.items():
        if (source := context.get_parameter_source(name)) and source.name != "DEFAULT":
            raise typer.BadParameter(reason, param_hint=f"--{name.replace('_', '-')}")

"""Settings files: TOML in, a validated model or a list of faults out."""

import re
import tomllib
from collections.abc import Sequence
from datetime import time
from functools import cache
from ipaddress import ip_address
from itertools import chain
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from protocol.faults import Fault, InputError, did_you_mean
from protocol.files import MIB, read_text

MAX_SETTINGS_BYTES = MIB
MAX_NESTING = 32
# Finding the line of each takes a pass over the file.
_MAX_FAULTS = 100
TOO_DEEP = f"the values are nested more deeply than the limit of {MAX_NESTING} levels"
# tomllib needs time and memory by the square of a dotted key's parts.
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}""")


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _local_time(value: object) -> time:
    # pydantic alone would take the number 10 for ten seconds after midnight.
    try:
        if (parsed := time.fromisoformat(re.sub(r"^(?=\d:)", "0", str(value)))).tzinfo is None:
            return parsed
    except ValueError:
        pass
    raise ValueError('this must be a local time of day, such as "10:00"')


LocalTime = Annotated[time, BeforeValidator(_local_time)]
SettingsT = TypeVar("SettingsT", bound=BaseModel)


def read_settings(path: Path, model: type[SettingsT], context: object = None) -> SettingsT:
    """Raises `InputError` with every fault in the file. `context` goes to the model's validators."""
    text = read_text(path, MAX_SETTINGS_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    if _DEEP_KEY.search(text):
        raise InputError([Fault(path, TOO_DEEP)])
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError([_syntax_fault(path, error)]) from None
    if is_too_deep(values):
        raise InputError([Fault(path, TOO_DEEP)])
    try:
        return model.model_validate(values, context=context)
    except ValidationError as error:
        faults = [_value_fault(path, text, model, details) for details in error.errors()[:_MAX_FAULTS]]
        more = [Fault(path, "there are more faults than these; mend them and try again")]
        raise InputError(faults + more * (error.error_count() > _MAX_FAULTS)) from None


def is_too_deep(root: object) -> bool:
    """Of values from JSON or TOML."""
    level = [root]
    for _ in range(MAX_NESTING):
        members = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = [member for member in chain.from_iterable(members) if type(member) in (dict, list)]
    return bool(level)


def _syntax_fault(path: Path, error: Exception) -> Fault:
    if isinstance(error, RecursionError):
        return Fault(path, TOO_DEEP)
    if found := re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error)):
        return Fault(path, f"this is not valid TOML: {found[1]}", int(found[2]), found[3])
    return Fault(path, f"this is not valid TOML: {error}")


def _value_fault(path: Path, text: str, model: type[BaseModel], details: ErrorDetails) -> Fault:
    place = details["loc"]
    return Fault(path, describe(details, model), _line_of(text, place), ".".join(map(str, place)) or None)


def describe(details: ErrorDetails, model: type[BaseModel]) -> str:
    """One of pydantic's errors, in words for whoever wrote the file."""
    if details["type"] == "extra_forbidden":
        return "there is no such setting" + (did_you_mean(str(details["loc"][-1]), _keys_of(model)) or "; remove it")
    if details["type"] == "missing":
        return "this setting is missing; add it"
    if details["type"] == "value_error":
        return details["msg"].removeprefix("Value error, ")
    message = re.sub(" or instance of .*", "", details["msg"]).replace("Input should", "it must")
    return f"{message}, not {details['input']!r:.60}"


@cache
def _keys_of(model: type[BaseModel]) -> set[str]:
    schema = model.model_json_schema()
    return {key for table in (schema, *schema.get("$defs", {}).values()) for key in table.get("properties", ())}


def _line_of(text: str, place: Sequence[str | int]) -> int | None:
    """The line of the innermost part of `place` that the file spells out; tomllib keeps no positions."""
    lines, found = text.split("\n"), None
    for part, following in zip(place, [*place[1:], None], strict=False):
        if isinstance(part, int):
            continue
        names_it = re.compile(rf"""^\s*(\[+\s*([\w.]+\.)?)?["']?{re.escape(part)}["']?\s*[=\].]""")
        matches = [n for n, line in enumerate(lines, 1) if n >= (found or 1) and names_it.match(line)]
        if matches:
            found = matches[following if isinstance(following, int) and following < len(matches) else 0]
    return found


def is_this_machine(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

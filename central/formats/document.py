"""JSON files, with faults placed by line and column."""

import json
import re
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from protocol.faults import MAX_FAULTS, Fault, InputError, too_many_faults
from protocol.files import MIB, read_text
from protocol.settings import TOO_DEEP, describe, is_too_deep

MAX_DOCUMENT_BYTES = 64 * MIB
MAX_DOCUMENT_VALUES = 5_000_000
_TOKEN = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[{}\[\],:]|[^\s{}\[\],:"]+')

Place = tuple[str | int, ...]
ModelT = TypeVar("ModelT", bound=BaseModel)


def _number(text: str) -> float:
    """JSON has one kind of number, and pandas writes the step 72 as 72.0."""
    return int(value) if (value := float(text)).is_integer() and abs(value) < 2**53 else value


class Document:
    """A file that holds one JSON object. Raises `InputError` if it does not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = read_text(path, MAX_DOCUMENT_BYTES).replace("\r\n", "\n").replace("\r", "\n")
        if sum(map(self._text.count, ",[{")) > MAX_DOCUMENT_VALUES:
            raise InputError([Fault(path, f"the file has more values than the limit of {MAX_DOCUMENT_VALUES:,}")])
        self._found: list[tuple[Place, str]] = []
        self._repeats_a_key = False
        try:
            root = json.loads(self._text, object_pairs_hook=self._as_dict, parse_float=_number)
        except json.JSONDecodeError as error:
            message = f"this is not valid JSON: {error.msg}"
            raise InputError([Fault(path, message, error.lineno, str(error.colno))]) from None
        except RecursionError:
            raise InputError([Fault(path, TOO_DEEP)]) from None
        except ValueError:
            raise InputError([Fault(path, "a number has too many digits")]) from None
        if is_too_deep(root):
            raise InputError([Fault(path, TOO_DEEP)])
        if not isinstance(root, dict):
            raise InputError([Fault(path, "the file must hold one JSON object, in { }", 1, "1")])
        self.root: dict[str, Any] = root

    def fault(self, place: Place, message: str) -> None:
        """Raises `InputError` once there are too many."""
        if len(self._found) >= MAX_FAULTS:
            raise InputError([*self.faults, too_many_faults(self.path)])
        self._found.append((place, message))

    def validate(self, model: type[ModelT], value: object, place: Place = ()) -> ModelT | None:
        try:
            return model.model_validate(value)
        except ValidationError as error:
            for details in error.errors(include_url=False, include_context=False):
                self.fault(place + details["loc"], describe(details, model))
            return None

    @property
    def faults(self) -> list[Fault]:
        if not self._found and not self._repeats_a_key:
            return []
        offsets, repeats = self._offsets()
        located = [(offset, place, "the key is given twice; remove one") for place, offset in repeats]
        for place, message in self._found:
            nearest = next(place[:depth] for depth in range(len(place), -1, -1) if place[:depth] in offsets)
            located.append((offsets[nearest], place, message))
        faults, line, counted = [], 1, 0
        for offset, place, message in sorted(located, key=lambda entry: entry[0]):
            line, counted = line + self._text.count("\n", counted, offset), offset
            key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
            column = offset - self._text.rfind("\n", 0, offset)
            faults.append(Fault(self.path, f"{key}: {message}" if key else message, line, str(column)))
        return faults

    def _as_dict(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        values = dict(pairs)
        self._repeats_a_key |= len(values) < len(pairs)
        return values

    def _offsets(self) -> tuple[dict[Place, int], list[tuple[Place, int]]]:
        """Where each value starts, and the keys that repeat. The json module keeps no positions."""
        offsets: dict[Place, int] = {}
        repeats: list[tuple[Place, int]] = []
        trail: list[str | int] = []
        previous = ""
        for found in _TOKEN.finditer(self._text):
            token = found[0]
            if token in ("}", "]"):
                trail.pop()
            elif token == "," and isinstance(trail[-1], int):
                trail[-1] += 1
            elif previous in ("{", ",") and isinstance(trail[-1], str):
                trail[-1] = json.loads(token)
            elif token not in (",", ":"):
                place = tuple(trail)
                if place in offsets and not (repeats and place[: len(repeats[-1][0])] == repeats[-1][0]):
                    repeats.append((place, found.start()))
                offsets[place] = found.start()
                if token in ("{", "["):
                    trail.append("" if token == "{" else 0)
            previous = token
        return offsets, repeats

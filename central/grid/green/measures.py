"""measures.toml: what the grid operator can do itself."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import AfterValidator, Field, StrictInt, ValidationInfo, model_validator

from central.grid.model import ELEMENT_SIGNS, Grid
from protocol.settings import Settings, read_settings

MAX_TAP_CHANGERS, MAX_ELEMENTS = 20, 1000


def row_of(grid: Grid, name: str) -> Any:
    """The element's row in the network."""
    kind, _, index = name.partition("-")
    return grid.net[kind].loc[int(index)]


def bus_of(grid: Grid, name: str) -> int:
    """The element's electrical bus, or -1 on an island."""
    row = row_of(grid, name)
    return int(grid.bus_of[grid.node_name(row.get("bus", row.name))])


def _named(kinds: Collection[str], text: str, info: ValidationInfo) -> tuple[str, Any, Grid]:
    grid: Any = info.context
    name = text.strip().removeprefix(grid.options.prefix).casefold()
    if not (found := re.fullmatch(rf"({'|'.join(kinds)})-(0|[1-9]\d{{0,8}})", name)):
        raise ValueError(f"write {' or '.join(f'{kind}-INDEX' for kind in kinds)}, not {text!r:.60}")
    if int(found[2]) not in grid.net[found[1]].index:
        raise ValueError(f"{grid.path.name} has no {name}")
    if not (row := row_of(grid, name)).in_service:
        raise ValueError(f"{name} is out of service in {grid.path.name}; remove it here")
    return name, row, grid


def _transformer(text: str, info: ValidationInfo) -> str:
    name, row, grid = _named(("trafo", "trafo3w"), text, info)
    needed = ["tap_pos", "tap_min", "tap_max", "tap_neutral", "tap_side"]
    if pd.isna(by_table := row.get("tap_dependency_table")) or not by_table:
        needed += ["tap_step_percent", "tap_changer_type"]
    if absent := [column for column in needed if pd.isna(row.get(column)) or row[column] in ("", "nan", "None")]:
        raise ValueError(f"{name} cannot tap; give it {', '.join(absent)} in {grid.path.name}")
    if not all(not isinstance(row[column], str) and abs(row[column]) <= 100 for column in needed[:3]):
        raise ValueError(f"the tap positions of {name} in {grid.path.name} must be numbers from -100 to 100")
    return name


def _element(text: str, info: ValidationInfo) -> str:
    name, _, grid = _named(("bus", *ELEMENT_SIGNS), text, info)
    if bus_of(grid, name) < 0:
        raise ValueError(f"{name} is on an island that no feeding point reaches; remove it here")
    return name


def _holds_no_voltage(name: str) -> str:
    if name.startswith("gen-"):
        raise ValueError(f"{name} holds its bus's voltage, so its reactive power cannot be set; make it an sgen")
    return name


_Element = Annotated[str, AfterValidator(_element)]
_Amount = Annotated[float, Field(strict=True, ge=0, le=1e7)]


class TapChanger(Settings):
    """Transformers that move in step. The positions are those of the first."""

    transformers: list[Annotated[str, AfterValidator(_transformer)]] = Field(min_length=1, max_length=10)
    lowest: StrictInt | None = None
    highest: StrictInt | None = None

    def moves(self, grid: Grid) -> range:
        """The steps from the saved position that all of them may make."""
        rows = [row_of(grid, name) for name in self.transformers]
        down, up = [row.tap_min - row.tap_pos for row in rows], [row.tap_max - row.tap_pos for row in rows]
        down += [] if self.lowest is None else [self.lowest - rows[0].tap_pos]
        up += [] if self.highest is None else [self.highest - rows[0].tap_pos]
        return range(int(max(down)), int(min(up)) + 1)

    @model_validator(mode="after")
    def _includes_the_saved_position(self, info: ValidationInfo) -> Self:
        grid: Any = info.context
        if 0 not in self.moves(grid):
            saved = f"{row_of(grid, self.transformers[0]).tap_pos:g} in {grid.path.name}"
            raise ValueError(f"the tap stands at {saved}; lowest and highest, and tap_min and tap_max, must allow that")
        return self


class ReactivePower(Settings):
    element: Annotated[_Element, AfterValidator(_holds_no_voltage)]
    supply_kvar: _Amount = 0.0
    absorb_kvar: _Amount = 0.0


class ActivePower(Settings):
    """Up is more feed-in or less consumption."""

    element: _Element
    up_kw: _Amount = 0.0
    down_kw: _Amount = 0.0


class Means(Settings):
    tap_changer: list[TapChanger] = Field(default=[], max_length=MAX_TAP_CHANGERS)
    reactive_power: list[ReactivePower] = Field(default=[], max_length=MAX_ELEMENTS)
    active_power: list[ActivePower] = Field(default=[], max_length=MAX_ELEMENTS)

    @model_validator(mode="after")
    def _names_each_once(self) -> Self:
        for key, names in {
            "tap_changer": [name for changer in self.tap_changer for name in changer.transformers],
            "reactive_power": [each.element for each in self.reactive_power],
            "active_power": [each.element for each in self.active_power],
        }.items():
            if twice := sorted({name for name in names if names.count(name) > 1}):
                raise ValueError(f"{key} names {', '.join(twice[:5])} twice; remove one")
        return self


def read_means(path: Path | None, grid: Grid) -> Means:
    """Without a file, the operator can do nothing. Raises `InputError`."""
    return read_settings(path, Means, grid) if path else Means()

"""Charts over the steps of a delivery day, as inline SVG."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from markupsafe import Markup, escape

from protocol.day import DeliveryDay

Colour = Literal["blue", "green", "amber", "red", "grey", "ink"]

_RIGHT_PX, _TOP_PX, _BOTTOM_PX = 12, 22, 24
_LANE_PX = 16


@dataclass(frozen=True)
class Series:
    """One value per step of the day; `None` leaves a gap."""

    label: str
    values: Sequence[float | None]
    colour: Colour
    style: Literal["line", "dashed", "area"] = "line"


@dataclass(frozen=True)
class _TimeAxis:
    day: DeliveryDay
    left_px: int
    width_px: int

    def x(self, step: float) -> float:
        return round(self.left_px + step * (self.width_px - self.left_px - _RIGHT_PX) / self.day.steps, 1)

    def marks(self, bottom_px: float) -> Iterator[str]:
        for step in range(0, self.day.steps, 4):
            local, x = self.day.local_time_of(step), self.x(step)
            if local.hour % 3 == 0:
                yield f'<path class="grid" d="M{x} {_TOP_PX}V{bottom_px}"/>'
                yield f'<text x="{x}" y="{bottom_px + 16}" text-anchor="middle">{local:%H:%M}</text>'


def step_chart(
    day: DeliveryDay, series: Sequence[Series], unit: str, title: str, *, width_px: int = 960, height_px: int = 260
) -> Markup:
    """Series drawn in order over one axis that includes 0. `title` is read out in place of the picture."""
    axis, bottom_px = _TimeAxis(day, 52, width_px), height_px - _BOTTOM_PX
    values = [0.0, *(value for one in series for value in one.values if value is not None)]
    ticks = _ticks(min(values), max(values))

    def y(value: float) -> float:
        return round(bottom_px - (value - ticks[0]) / (ticks[-1] - ticks[0]) * (bottom_px - _TOP_PX), 1)

    parts = [*axis.marks(bottom_px), f'<text x="{axis.left_px - 8}" y="11" text-anchor="end">{escape(unit)}</text>']
    for tick in ticks:
        line = f"M{axis.left_px} {y(tick)}H{axis.x(day.steps)}"
        parts.append(f'<path class="{"grid" if tick else "zero"}" d="{line}"/>')
        parts.append(f'<text x="{axis.left_px - 8}" y="{y(tick) + 4}" text-anchor="end">{tick:g}</text>')
    for one in series:
        path = ""
        for run in _unbroken_runs(one.values):
            first_step, first_value = run[0]
            path += f"M{axis.x(first_step)} {y(0 if one.style == 'area' else first_value)}"
            for height, level in groupby(run, key=lambda point: y(point[1])):
                path += f"V{height}H{axis.x(list(level)[-1][0] + 1)}"
            if one.style == "area":
                path += f"V{y(0)}Z"
        parts.append(f'<path class="{one.style} {one.colour}" d="{path}"/>')
    keys = "".join(f'<span><i class="{one.style} {one.colour}"></i>{escape(one.label)}</span>' for one in series)
    return _figure(parts, width_px, height_px, title, keys)


def lane_chart(day: DeliveryDay, lanes: Mapping[str, Mapping[int, float]], title: str) -> Markup:
    """One lane per name, marking its signed kW by step; darker is nearer the lane's own peak."""
    axis, bottom_px = _TimeAxis(day, 170, 960), _TOP_PX + len(lanes) * _LANE_PX
    parts = list(axis.marks(bottom_px))
    for lane, (name, powers_kw) in enumerate(lanes.items()):
        top_px, peak_kw = _TOP_PX + lane * _LANE_PX, max(map(abs, powers_kw.values()), default=0.0) or 1.0
        label = name if len(name) <= 24 else name[:23] + "…"
        parts.append(f'<text x="{axis.left_px - 8}" y="{top_px + 12}" text-anchor="end">{escape(label)}</text>')
        for step, kw in powers_kw.items():
            parts.append(
                f'<rect class="{"blue" if kw > 0 else "amber"}" x="{axis.x(step)}" y="{top_px + 2}" '
                f'width="{axis.x(step + 1) - axis.x(step):.1f}" height="{_LANE_PX - 4}" '
                f'opacity="{0.35 + 0.65 * abs(kw) / peak_kw:.2f}">'
                f"<title>{day.local_time_of(step):%H:%M}: {kw:+.1f} kW</title></rect>"
            )
    keys = (
        '<span><i class="area blue"></i>more feed-in or less consumption</span>'
        '<span><i class="area amber"></i>less feed-in or more consumption</span>'
    )
    return _figure(parts, axis.width_px, bottom_px + _BOTTOM_PX, title, keys)


def _figure(parts: list[str], width_px: int, height_px: int, title: str, keys: str) -> Markup:
    return Markup(
        f'<figure><svg viewBox="0 0 {width_px} {height_px}" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg><figcaption>{keys}</figcaption></figure>"
    )


def _unbroken_runs(values: Sequence[float | None]) -> list[list[tuple[int, float]]]:
    runs: list[list[tuple[int, float]]] = [[]]
    for step, value in enumerate(values):
        if value is None:
            runs.append([])
        else:
            runs[-1].append((step, value))
    return [run for run in runs if run]


def _ticks(low: float, high: float) -> list[float]:
    span = high - low if high - low > 1e-9 else 1.0
    magnitude = 10.0 ** math.floor(math.log10(span / 5))
    spacing = next(factor * magnitude for factor in (1, 2, 5, 10, 20) if span / (factor * magnitude) <= 6)
    first = math.floor(low / spacing + 1e-6)
    return [index * spacing for index in range(first, max(math.ceil(high / spacing - 1e-6), first + 1) + 1)]

"""What the sellers' metered changes come to at a grid component.

It is an estimate, because nobody can meter what would have happened. No change is cut at its order or at 0, so errors
in both directions cancel.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from central.assets.units import Floats
from central.settlement.findings import DeliveryFinding

_CHANGED_KW, _UNVERIFIED_KW, _MEASURED, _LOWER_KW, _HIGHER_KW = range(5)

# A node and a step, the metered change in watts if any is known, and the watts that were ordered and are unverified.
Change = tuple[str, int, float | None, float]
# A node and a step, and the signed kW by which the power without a call may have been below and above the baselines.
BaselineError = tuple[str, int, float, float]


class Estimate(NamedTuple):
    """By step, signed, in A or V. The first three are `None` where nothing is known."""

    delivered: list[float | None]
    low: list[float | None]
    high: list[float | None]
    # Ordered, and not measured.
    unverified: list[float]


def changes_of(node: str, findings: Iterable[DeliveryFinding]) -> Iterator[Change]:
    for each in findings:
        if each.metered_w is None or each.baseline_w is None:
            yield node, each.step, None, each.ordered_w
        else:
            yield node, each.step, each.metered_w - each.baseline_w, 0


class NodeTotals:
    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._nodes: dict[str, Floats] = defaultdict(lambda: np.zeros((5, steps)))

    def add(self, changes: Iterable[Change]) -> None:
        for node, step, change_w, unverified_w in changes:
            totals = self._nodes[node]
            if unverified_w:
                totals[_UNVERIFIED_KW, step] += unverified_w / 1000
            if change_w is not None:
                totals[_CHANGED_KW, step] += change_w / 1000
                totals[_MEASURED, step] = 1

    def add_errors(self, errors: Iterable[BaselineError]) -> None:
        for node, step, lower_kw, higher_kw in errors:
            self._nodes[node][_LOWER_KW:, step] += lower_kw, higher_kw

    def relief(self, effects: Mapping[str, Sequence[float]], ended_steps: int) -> Estimate:
        sums = np.zeros((5, self._steps))
        for node in sorted(effects.keys() & self._nodes.keys()):
            effect, totals = np.array(effects[node]), self._nodes[node]
            sums[:_LOWER_KW] += totals[:_LOWER_KW] * np.array([effect, effect, effect != 0])
            sums[_LOWER_KW:] += np.sort(-effect * totals[_LOWER_KW:], axis=0)
        has_ended = np.arange(self._steps) < ended_steps
        is_known = has_ended & ((sums[_MEASURED] > 0) | (sums[_UNVERIFIED_KW] == 0))

        def rounded(values: Floats) -> list[float]:
            return list((np.round(values * has_ended, 6) + 0.0).tolist())

        def if_known(values: Floats) -> list[float | None]:
            return [value if known else None for value, known in zip(rounded(values), is_known, strict=True)]

        delivered, (below, above) = sums[_CHANGED_KW], sums[_LOWER_KW:]
        bounds = if_known(delivered + below), if_known(delivered + above)
        return Estimate(if_known(delivered), *bounds, rounded(sums[_UNVERIFIED_KW]))

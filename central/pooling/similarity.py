"""Which nodes act alike, and which restrictions go together."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from central.assets.restrictions import Restrictions
from central.market.demand import Effectivity

# A pool keeps at least this share of what each member's own contract allows.
_LEAST_SHARE_KEPT = 2 / 3


def group_nodes(nodes: Iterable[str], effectivity: Effectivity, tolerance: float) -> dict[str, str]:
    """Each node's leader: the first whose effectivity is within `tolerance` of its own, at every component and step."""
    profiles: dict[str, list[tuple[int, np.ndarray]]] = {node: [] for node in sorted(set(nodes))}
    for index, by_node in enumerate(effectivity.values()):
        noise = 0.01 * tolerance * max(float(np.abs(values).max()) for values in by_node.values())
        for node, values in by_node.items():
            if node in profiles and np.abs(values).max() > noise:
                profiles[node].append((index, values))
    leaders: dict[tuple[int, ...], list[tuple[str, np.ndarray]]] = {}
    leader_of = {}
    for node, profile in profiles.items():
        own = np.array([values for _, values in profile])
        candidates = leaders.setdefault(tuple(index for index, _ in profile), [])
        alike = (name for name, values in candidates if np.allclose(own, values, rtol=tolerance, atol=0))
        leader_of[node] = next(alike, node)
        if leader_of[node] == node:
            candidates.append((node, own))
    return leader_of


def group_restrictions(all_limits: Iterable[Restrictions]) -> dict[Restrictions, int]:
    """A number for each set of restrictions; those with the same number can be kept together at little loss."""
    groups: list[set[Restrictions]] = []
    number_of = {}
    for limits, _ in Counter(all_limits).most_common():
        own = replace(limits, remaining_blocking_steps=0)
        number = next((n for n, group in enumerate(groups) if own in group or _go_together({*group, own})), len(groups))
        if number == len(groups):
            groups.append(set())
        groups[number].add(own)
        number_of[limits] = number
    return number_of


def strictest(all_limits: Iterable[Restrictions]) -> Restrictions:
    """Restrictions that keep all the given ones."""
    distinct = set(all_limits)

    def least(values: Iterable[int | None]) -> int | None:
        return min((value for value in values if value is not None), default=None)

    return Restrictions(
        max_calls=least(limits.max_calls for limits in distinct),
        max_total_steps=least(limits.max_total_steps for limits in distinct),
        max_call_steps=least(limits.max_call_steps for limits in distinct),
        min_call_steps=max(limits.min_call_steps for limits in distinct),
        blocking_steps=max(limits.blocking_steps for limits in distinct),
        remaining_blocking_steps=max(limits.remaining_blocking_steps for limits in distinct),
    )


def _go_together(group: set[Restrictions]) -> bool:
    joint = strictest(group)

    def keeps(joint_most: int | None, own_most: int | None) -> bool:
        return joint_most is None or (own_most is not None and joint_most >= _LEAST_SHARE_KEPT * own_most)

    longest = (joint.max_call_steps, joint.max_total_steps)
    return all(most is None or most >= joint.min_call_steps for most in longest) and all(
        keeps(joint.max_calls, own.max_calls)
        and keeps(joint.max_total_steps, own.max_total_steps)
        and keeps(joint.max_call_steps, own.max_call_steps)
        and keeps(own.min_call_steps + 1, joint.min_call_steps + 1)
        and keeps(own.blocking_steps + 1, joint.blocking_steps + 1)
        for own in group
    )

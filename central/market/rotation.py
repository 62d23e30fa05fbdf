"""Whose turn it is when offers are equal."""

from collections.abc import Sequence

from protocol.day import DeliveryDay


def in_todays_order(names: Sequence[str], day: DeliveryDay) -> list[int]:
    """The names' positions, in alphabetical order from a first one that moves on by one each day."""
    order = sorted(range(len(names)), key=names.__getitem__)
    first = day.date.toordinal() % len(names) if names else 0
    return order[first:] + order[:first]

"""Runs of quarter hours, when each closes, and what a provider learns of it."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from central.market.marketplace import Invitee, PhaseState, Status, Tender
from central.platform.platform import Platform
from protocol.day import STEP


def runs(platform: Platform, lights: Iterable[PhaseState]) -> list[list[PhaseState]]:
    """The lights must come in order. Midnight ends a run, since orders and their limits are a day's."""
    found: list[list[PhaseState]] = []
    for light in lights:
        last = found[-1][-1].start if found else None
        if last and last + STEP == light.start and platform.local(last).date() == platform.local(light.start).date():
            found[-1].append(light)
        else:
            found.append([light])
    return found


def closing_times(platform: Platform, lights: Iterable[PhaseState]) -> dict[datetime, datetime]:
    """By the start of each open quarter hour. A run closes as one, so that a call can last through it."""
    ahead = platform.settings.traffic_light.closes_ahead
    open_runs = runs(platform, (light for light in lights if light.status is Status.OPEN))
    return {light.start: run[0].start - ahead for run in open_runs for light in run}


def tenders(platform: Platform, marketplace: str, lights: list[PhaseState]) -> dict[str, list[Tender]]:
    """By provider: the open quarter hours in which it can help."""
    closes_at = closing_times(platform, lights)
    invited: dict[Invitee, list[PhaseState]] = defaultdict(list)
    for light in lights:
        for invitee in light.invitees if light.status is Status.OPEN else ():
            invited[invitee].append(light)
    found = defaultdict(list)
    for invitee, own in sorted(invited.items()):
        for run in runs(platform, own):
            start, end = run[0].start, run[-1].start + STEP
            tender = Tender(marketplace, start, end, closes_at[start], invitee.node, invitee.direction)
            found[invitee.provider].append(tender)
    return found

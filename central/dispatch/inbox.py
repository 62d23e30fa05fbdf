"""Checks and stores what the gateways send."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from central.dispatch.counters import Counters
from central.store import Store
from protocol.envelope import RejectedError, parse_topic, unseal
from protocol.messages import Acknowledgement, Baselines, FieldTest, Message, Receipt, Report, Status

_RECEIPT_VALIDITY = timedelta(days=1)
_OLDEST, _FARTHEST = timedelta(days=35), timedelta(days=3)
# A message dated later is no sign of life: it could be replayed as one until then.
_CLOCK_TOLERANCE = timedelta(minutes=10)


def take_in(
    store: Store, packets: Iterable[tuple[str, bytes]], now: datetime, counters: Counters | None = None
) -> list[Receipt]:
    """Commits the authentic messages among these topics and payloads together, then returns their receipts.

    A replay needs no list of seen ids: the store takes only what is newer than what it has.
    """
    counters, messages = counters or Counters(), []
    for topic, payload in packets:
        try:
            messages.append(unseal(topic, payload, store.fleet.key_of, now))
        except RejectedError as reason:
            counters.count("messages_rejected")
            source = parsed[0] if (parsed := parse_topic(topic)) else ""
            counters.warn(source, "ignored a message on %.200r: %.300s", topic, reason)
    ids: dict[str, list[str]] = defaultdict(list)
    for message in _commit(store, messages, now, counters) if messages else ():
        ids[message.gateway].append(message.id)
    return [
        Receipt(gateway=gateway, issued_at=now, expires_at=now + _RECEIPT_VALIDITY, message_ids=tuple(stored))
        for gateway, stored in ids.items()
    ]


def _commit(store: Store, messages: Sequence[Message], now: datetime, counters: Counters) -> list[Message]:
    """Those that were stored. One that the store chokes on is left out, or it would sink every batch it is in."""
    stored = []
    newest: dict[str, datetime] = {}
    with store.transaction():
        for message in messages:
            try:
                _store(store, message, now, counters)
            except (ValueError, ArithmeticError) as error:
                counters.count("messages_rejected")
                counters.warn(message.gateway, "could not store a message of %.200r: %.300r", message.gateway, error)
                continue
            stored.append(message)
            if message.issued_at <= now + _CLOCK_TOLERANCE:
                newest[message.gateway] = max(message.issued_at, newest.get(message.gateway, message.issued_at))
        store.fleet.note_heard(newest, now)
    counters.count("messages_stored", len(stored))
    return stored


def _store(store: Store, message: Message, now: datetime, counters: Counters) -> None:
    def usable(parts: set[tuple[str, datetime]]) -> set[tuple[str, datetime]]:
        # The rest of the message still counts: an asset that is not registered yet must not hold up its neighbours.
        assets = store.fleet.assets_of(gateway := message.gateway)
        if foreign := sorted({asset for asset, _ in parts} - assets.keys()):
            counters.warn(gateway, "ignored what %r says about %.200r, which is not registered there", gateway, foreign)
        if absurd := {start for _, start in parts if not now - _OLDEST <= start <= now + _FARTHEST}:
            counters.warn(gateway, "ignored what %r says about %s; is its clock right?", gateway, min(absurd))
        kept = {(asset, start) for asset, start in parts if asset in assets and start not in absurd}
        counters.count("parts_ignored", len(parts) - len(kept))
        return kept

    match message:
        case Acknowledgement():
            store.schedules.acknowledge(message)
        case Report():
            kept = usable({(each.asset, each.start) for each in message.readings})
            readings = [each for each in message.readings if (each.asset, each.start) in kept]
            store.metering.put_readings(readings, message.issued_at)
        case Status():
            store.gateway_status.put_status(message, now)
        case FieldTest():
            store.gateway_status.put_field_test(message, now)
        case Baselines():
            by_part = {(each.asset, message.start): each for each in reversed(message.assets)}
            baselines = [by_part[part] for part in sorted(usable(set(by_part)))]
            store.metering.put_baselines(baselines, message.start, message.issued_at)

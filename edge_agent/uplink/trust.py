"""Which key of the centre the gateway believes, as the centre rotates it."""

import logging
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from protocol.envelope import MAX_PAYLOAD_BYTES, RejectedError, follow, parse_topic, unseal
from protocol.files import replace_file
from protocol.keys import canonical_public_key, parse_public_key
from protocol.messages import Forecast, Handover, Message, Schedule

logger = logging.getLogger(__name__)

# Expiry is left for later: the time may be unknown, and only for a schedule does it matter.
_BEFORE_ALL = datetime.min.replace(tzinfo=UTC)


def trust_path(store: Path) -> Path:
    return store.with_name(f"{store.name}.centre-key")


class Trust:
    """Starts from `first_key`, or from the later one that an earlier run was led to from there."""

    def __init__(self, gateway: str, first_key: str, store: Path, *, dry_run: bool = False) -> None:
        self._gateway = gateway
        self._first_key = self.key = canonical_public_key(first_key)
        self._path = None if dry_run else trust_path(store)
        # By kind, the last retained message that failed: a broker may deliver it ahead of the handover.
        self._early: dict[str, tuple[str, bytes]] = {}
        # Without the file, the retained handover leads to the same key again.
        with suppress(OSError, ValueError):
            first, latest = trust_path(store).read_text(encoding="ascii").split()
            if first == self._first_key:
                self.key = canonical_public_key(latest)

    def open(self, topic: str, payload: bytes) -> list[Message]:
        """The message; or for a handover, those that were waiting for it. Raises `RejectedError`."""
        parsed = parse_topic(topic)
        if parsed == (self._gateway, Handover):
            return self._hand_over(topic, payload)
        try:
            return [self._unseal(topic, payload, self.key)]
        except RejectedError:
            if parsed in ((self._gateway, Schedule), (self._gateway, Forecast)):
                self._early[topic.rpartition("/")[2]] = (topic, payload[:MAX_PAYLOAD_BYTES])
            raise

    def _hand_over(self, topic: str, payload: bytes) -> list[Message]:
        self._unseal(topic, payload, key := follow(self.key, payload))
        if key == self.key:
            return []
        self.key = key
        logger.info("the centre's key is now %s", key)
        try:
            if self._path:
                replace_file(self._path, f"{self._first_key}\n{key}\n")
        except OSError as error:
            logger.warning("the centre's new key cannot be saved: %s", error.strerror)
        messages = []
        while self._early:
            with suppress(RejectedError):
                messages.append(self._unseal(*self._early.popitem()[1], key))
        return messages

    def _unseal(self, topic: str, payload: bytes, key: str) -> Message:
        return unseal(topic, payload, {self._gateway: parse_public_key(key)}.get, _BEFORE_ALL)

"""One party's signed messages, on the topics `flexclear/areas/v1/DIRECTION/AREA/KIND`."""

import logging
import queue
import time
from contextlib import suppress
from typing import Self

from central.areas.link_file import LinkIdentity
from central.areas.messages import MESSAGE_TYPES, Message
from protocol.envelope import RejectedError, sealed, verified
from protocol.link import Link

logger = logging.getLogger(__name__)

ROOT = "flexclear/areas/v1"
_MAX_WAITING = 1_000
_MAX_WARNINGS = 200
# A pause between attempts to reach the broker uses up the deadline.
_LONGEST_PAUSE_S = 2.0


def topic_of(area: str, message: Message) -> str:
    return f"{ROOT}/{message.direction}/{area}/{message.kind}"


class Channel:
    """Any message may be lost. Raises `InputError` if a file of the broker's settings is of no use."""

    def __init__(self, party: LinkIdentity) -> None:
        self.party = party
        heard = "up" if party.area is None else "down"
        self._types = {each.kind: each for each in MESSAGE_TYPES if each.direction == heard}
        self._waiting = queue.Queue[tuple[str, Message]](_MAX_WAITING)
        self._warned = set[str]()
        topics = f"{ROOT}/{heard}/{party.area or '+'}/+"
        self._link = Link(party.broker, topics, self._received, lambda: None, longest_pause_s=_LONGEST_PAUSE_S)

    def __enter__(self) -> Self:
        self._link.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._link.stop()

    def send(self, area: str, message: Message) -> None:
        topic = topic_of(area, message)
        self._link.publish(topic, sealed(topic, message, self.party.key))

    def receive(self, until_s: float) -> tuple[str, Message] | None:
        """The next authentic message with its area, or `None` once `time.monotonic` has reached `until_s`."""
        try:
            return self._waiting.get(timeout=max(until_s - time.monotonic(), 0))
        except queue.Empty:
            return None

    def ignore(self, area: str, message: Message, why: RejectedError) -> None:
        self._ignore(topic_of(area, message), why)

    def warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            logger.warning("%s", text)

    def _ignore(self, topic: str, why: RejectedError) -> None:
        if len(self._warned) < _MAX_WARNINGS:
            self.warn_once(f"ignored a message on {topic!r:.150}: {why!s:.300}")

    def _received(self, topic: str, payload: bytes) -> None:
        area, kind = topic.split("/")[-2:]
        try:
            if area not in self.party.peer_keys or kind not in self._types:
                raise RejectedError("its topic names no area of this case, or no kind of message")
            message = verified(topic, payload, self.party.peer_keys[area], self._types[kind])
        except RejectedError as why:
            self._ignore(topic, why)
        else:
            with suppress(queue.Full):
                self._waiting.put_nowait((area, message))

"""The areas as the coordinator meets them over MQTT.

It calls the roll twice a second. The answers tell it who has restarted, and who is idle although asked.
"""

import secrets
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from central.areas.channel import Channel
from central.areas.digests import public_digests
from central.areas.messages import (
    REPLY_TO,
    Answered,
    CaseFile,
    Closed,
    Closing,
    Farewell,
    Invitation,
    Message,
    Opened,
    Presence,
    Receipt,
    RollCall,
    Signalled,
    Verdict,
)
from central.assets.units import Floats
from central.clearing.areas.exchange import Opening, Signal, Totals
from central.market.areas import TOLERANCE_KW, ConvergenceHistory, Ending, Terms
from protocol.envelope import RejectedError

BEAT_S = 0.5
# For a verdict without awards. An area that misses it ends without any too.
_COURTESY_S = 5.0
_REPRODUCED_KW = 0.1 * TOLERANCE_KW

_Question = tuple[type[Message], Mapping[str, Any]]


@dataclass
class _Seat:
    """One area. `unanswered` is the tail of `questions`; a restarted process is asked them all again."""

    process: str | None = None
    private_digest: str | None = None
    replaced: set[str | None] = field(default_factory=set)
    heard_beat: int = 0
    asked_beat: int = 0
    questions: list[_Question] = field(default_factory=list)
    unanswered: list[_Question] = field(default_factory=list)
    reply: Any = None
    values_kw: Floats | None = None
    has_left: bool = False


class OverMqtt:
    """`Areas` that raise `TimeoutError` if one leaves a question open for the deadline; `missing` then names them."""

    def __init__(self, terms: Terms, channel: Channel) -> None:
        self.missing: tuple[str, ...] = ()
        self._terms, self._channel, self._digests = terms, channel, public_digests(terms)
        self._seats = {name: _Seat() for name in terms.areas}
        self._run, self._iteration = secrets.token_hex(16), 0
        self._beat, self._next_beat_s = 0, 0.0

    def open(self) -> dict[str, Opening]:
        return self._replies(dict.fromkeys(self._seats, (Invitation, {})))

    def answer(self, signals: Mapping[str, Signal]) -> dict[str, Floats]:
        self._iteration += 1
        return self._replies({name: (Signalled, _fields(signal)) for name, signal in signals.items()})

    def close(self, signals: Mapping[str, Signal]) -> dict[str, Totals]:
        return self._replies({name: (Closing, _fields(signal)) for name, signal in signals.items()})

    def announce(self, course: ConvergenceHistory) -> tuple[str, ...]:
        """The final word. Returns the areas that have not confirmed it."""
        history = [(one.primal_kw, one.dual_eur_mwh, *one.penalties) for one in course.history]
        verdict = Verdict, {"ending": course.ending.value, "history": history, "missing": course.missing}
        if course.ending is not Ending.CLEARED:
            return self._tell(verdict)
        for name, seat in self._seats.items():
            # An area that restarts now has to close again before it has awards to write.
            self._ask(name, *seat.questions, verdict)
        return self._wait(self._seats, self._channel.party.deadline_s)

    def refuse(self, faults: Mapping[CaseFile, str]) -> None:
        self._tell((Verdict, {"ending": "refused", "faults": faults}))

    def _tell(self, verdict: _Question) -> tuple[str, ...]:
        for name in self._seats:
            self._ask(name, verdict)
        return self._wait([name for name in self._seats if name not in self.missing], _COURTESY_S)

    def _replies(self, questions: Mapping[str, _Question]) -> dict[str, Any]:
        for name, question in questions.items():
            self._ask(name, question)
        self.missing = self._wait(questions, self._channel.party.deadline_s)
        if self.missing:
            raise TimeoutError
        return {name: self._seats[name].reply for name in questions}

    def _ask(self, name: str, *questions: _Question) -> None:
        """Only the last of them is new."""
        self._seats[name].questions, self._seats[name].unanswered = list(questions), [questions[-1]]
        self._repeat(name)

    def _repeat(self, name: str) -> None:
        if (seat := self._seats[name]).process and seat.unanswered:
            seat.asked_beat = self._beat
            self._send(name, seat.process, *seat.unanswered[0])

    def _send(self, name: str, process: str | None, kind: type[Message], fields: Mapping[str, Any]) -> None:
        self._channel.send(name, kind(run=self._run, process=process, iteration=self._iteration, **fields))

    def _wait(self, names: Collection[str], timeout_s: float) -> tuple[str, ...]:
        """Returns those that are late."""
        until_s = time.monotonic() + timeout_s
        while (late := tuple(name for name in names if self._seats[name].unanswered)) and time.monotonic() < until_s:
            if time.monotonic() >= self._next_beat_s:
                self._call_the_roll()
            if received := self._channel.receive(min(until_s, self._next_beat_s)):
                try:
                    self._take(*received)
                except RejectedError as why:
                    self._channel.ignore(*received, why)
        return late

    def _call_the_roll(self) -> None:
        self._beat, self._next_beat_s = self._beat + 1, time.monotonic() + BEAT_S
        for name, seat in self._seats.items():
            if not seat.has_left:
                self._send(name, seat.process, RollCall, {"beat": self._beat})

    def _take(self, name: str, message: Message) -> None:
        seat = self._seats[name]
        if message.run != self._run:
            raise RejectedError("it belongs to another run")
        if message.process in seat.replaced:
            raise RejectedError(f"a later process of {name} has taken its sender's place")
        if isinstance(message, Presence):
            return self._greet(name, message)
        if isinstance(message, Receipt):
            self._send(name, message.process, Farewell, {})
        is_current = (message.process, message.iteration) == (seat.process, self._iteration)
        if is_current and seat.unanswered and type(message) is REPLY_TO[seat.unanswered[0][0]]:
            seat.reply, seat.has_left = self._content(name, message), isinstance(message, Receipt)
            del seat.unanswered[0]
            self._repeat(name)
        return None

    def _greet(self, name: str, presence: Presence) -> None:
        seat = self._seats[name]
        if presence.beat <= seat.heard_beat or seat.has_left:
            return
        if faults := self._faults_of(name, presence):
            for file, fault in faults.items():
                self._channel.warn_once(f"refused {name}, and waiting for it to start again: {file}: {fault}")
            self._send(name, presence.process, Verdict, {"ending": "refused", "faults": faults})
            return
        seat.heard_beat, seat.private_digest = presence.beat, presence.private_digest
        if presence.process != seat.process:
            if seat.process:
                seat.replaced.add(seat.process)
                self._channel.warn_once(f"{name} has restarted at iteration {self._iteration}")
            seat.process, seat.unanswered = presence.process, list(seat.questions)
            self._repeat(name)
        elif presence.beat > seat.asked_beat:
            # An area works in order, so the question or its answer was lost.
            self._repeat(name)

    def _faults_of(self, name: str, presence: Presence) -> dict[CaseFile, str]:
        faults = {
            file: f"{name} and the coordinator read different terms from it; give both the same file"
            for file, digest in self._digests.items()
            if presence.public_digests.get(file) != digest
        }
        if not faults and self._seats[name].private_digest not in (None, presence.private_digest):
            faults["areas"] = f"the files of {name} changed during the run; put them back, or restart the coordinator"
        return faults

    def _content(self, name: str, reply: Message) -> object:
        seat = self._seats[name]
        if isinstance(reply, Opened):
            return reply.opening(self._terms, name)
        if isinstance(reply, Closed):
            if (
                seat.values_kw is None
                or np.abs(reply.values(self._terms, name) - seat.values_kw).max() > _REPRODUCED_KW
            ):
                raise RejectedError("it settles on other values than those that were agreed")
            return Totals(reply.cost_eur, reply.is_short)
        if isinstance(reply, Answered):
            seat.values_kw = reply.values(self._terms, name)
            return seat.values_kw.copy()
        return None


def _fields(signal: Signal) -> dict[str, object]:
    return {name: array.tolist() for name, array in vars(signal).items()}

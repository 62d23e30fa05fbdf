"""One area's process, which answers the coordinator over MQTT."""

import secrets
import time
from collections.abc import Callable
from typing import Any, TypeVar

from central.areas.channel import Channel
from central.areas.digests import PrivateDigest, public_digests
from central.areas.messages import (
    REPLY_TO,
    Answered,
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
from central.clearing.areas.exchange import Signal, Totals
from central.clearing.areas.participant import Participant
from central.market.areas import Area, AreaOutcome, Terms
from central.market.checks.areas import broken_agent_rules
from protocol.envelope import RejectedError

_LINGER_S = 3.0
_T = TypeVar("_T")


class AreaClient:
    """It obeys only messages that name this very process, which no recording of an earlier run can."""

    def __init__(self, terms: Terms, area: Area, channel: Channel) -> None:
        self._terms, self._area, self._channel = terms, area, channel
        self._digests, self._private = public_digests(terms), PrivateDigest(area, channel.party.key)
        self._process, self._past_runs = secrets.token_hex(16), set[str | None]()
        self._begin(None)

    @property
    def outcome(self) -> AreaOutcome | None:
        """What it has closed on in this run. Only a verdict makes that awards."""
        return self._participant.outcome

    def verdict(self) -> Verdict | None:
        """Answers until the final word, or `None` if the coordinator has had nothing new to say for the deadline."""
        while time.monotonic() < self._until_s and (received := self._channel.receive(self._until_s)):
            try:
                if verdict := self._take(received[1]):
                    return verdict
            except RejectedError as why:
                self._channel.ignore(*received, why)
        return None

    def confirm(self, verdict: Verdict) -> None:
        """Stays a moment, in case the receipt is lost."""
        until_s = time.monotonic() + _LINGER_S
        self._send(Receipt, verdict)
        while time.monotonic() < until_s and (received := self._channel.receive(until_s)):
            if ((message := received[1]).run, message.process) == (verdict.run, self._process):
                if isinstance(message, Farewell):
                    return
                self._send(Receipt, verdict)

    def _begin(self, run: str | None) -> None:
        self._run, self._beat, self._place = run, 0, (-1, 0)
        self._reply: Message | None = None
        self._participant = Participant(self._terms, self._area)
        self._wait_anew()

    def _wait_anew(self) -> None:
        self._until_s = time.monotonic() + self._channel.party.deadline_s

    def _take(self, message: Message) -> Verdict | None:
        if message.run in self._past_runs:
            raise RejectedError("it belongs to an earlier run")
        if isinstance(message, RollCall):
            digests = {"public_digests": self._digests, "private_digest": self._private.in_run(message.run)}
            self._send(Presence, message, beat=message.beat, **digests)
            if message.process != self._process:
                return None
        if message.process != self._process:
            raise RejectedError("it belongs to an earlier run, or to another process of this area")
        if message.run != self._run:
            self._past_runs.add(self._run)
            self._begin(message.run)
        if isinstance(message, Verdict):
            if message.ending == "cleared" and not (self.outcome and message.iteration == self._place[0]):
                raise RejectedError("it clears an iteration on which this area has not closed")
            return message
        if isinstance(message, RollCall) and message.beat > self._beat:
            self._beat = message.beat
            self._wait_anew()
        elif type(message) in REPLY_TO:
            self._answer(message)
        return None

    def _answer(self, question: Message) -> None:
        place = question.iteration, list(REPLY_TO).index(type(question))
        if place > self._place:
            self._reply, self._place = self._worked_out(question), place
            self._wait_anew()
        if place == self._place and self._reply:
            self._channel.send(self._area.name, self._reply)

    def _worked_out(self, question: Message) -> Message:
        participant = self._participant
        if isinstance(question, Invitation):
            fields = {name: None if x is None else x.tolist() for name, x in vars(participant.open()).items()}
            return self._message(Opened, question, **fields)
        assert isinstance(question, Signalled)
        signal = question.signal(self._terms, self._area.name)
        if isinstance(self._reply, Answered) and self._reply.iteration == question.iteration:
            values_kw = self._reply.values_kw
        else:
            values_kw = self._solved(participant.answer, signal).tolist()
        if not isinstance(question, Closing):
            return self._message(Answered, question, values_kw=values_kw)
        totals = self._solved(self._close, signal)
        return self._message(Closed, question, values_kw=values_kw, cost_eur=totals.cost_eur, is_short=totals.is_short)

    def _close(self, signal: Signal) -> Totals:
        totals = self._participant.close(signal)
        assert self.outcome
        # Before the totals leave, so that no other area gets awards that count on these.
        if broken := broken_agent_rules(self._terms, self._area, self.outcome):
            raise RuntimeError(f"this area's outcome breaks {len(broken)} rule(s), first: {broken[0]}")
        return totals

    def _solved(self, solve: Callable[[Signal], _T], signal: Signal) -> _T:
        try:
            return solve(signal)
        except RuntimeError as error:
            # A new one has no outcome that a verdict could clear, and no solver that these numbers have spoilt.
            self._participant = Participant(self._terms, self._area)
            raise RejectedError(f"its numbers give no valid solution: {error}") from None

    def _message(self, kind: type[Message], to: Message, **fields: Any) -> Message:
        return kind(run=to.run, process=self._process, iteration=to.iteration, **fields)

    def _send(self, kind: type[Message], to: Message, **fields: Any) -> None:
        self._channel.send(self._area.name, self._message(kind, to, **fields))

"""Takes notices from the outbox to their webhooks, each signed together with its id and the time."""

import base64
import hashlib
import hmac
import logging
import threading
from collections.abc import Mapping
from datetime import timedelta

from pydantic_core import to_json

from central.notices import events
from central.platform.platform import Platform
from central.store.webhooks import SECRET_PREFIX, WebhookDelivery
from central.system.http import NoAnswerError, ask
from protocol.clock import SystemClock

logger = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = timedelta(seconds=5), timedelta(minutes=15)
# Each takes a socket, and the MQTT client needs its own below 1024.
_RECEIVERS_AT_ONCE = 100


class WebhookSender:
    """Each receiver has a thread of its own while something is due for it, so a dead one delays no other."""

    def __init__(self, platform: Platform, stopping: threading.Event) -> None:
        self._platform, self._outbox, self._stopping = platform, platform.store.webhooks, stopping
        self._threads: dict[str, threading.Thread] = {}

    def send_due(self) -> None:
        """Does not wait for the answers."""
        self._threads = {party: thread for party, thread in self._threads.items() if thread.is_alive()}
        for party in self._outbox.due_parties(self._platform.clock.now()):
            if party not in self._threads and len(self._threads) < _RECEIVERS_AT_ONCE:
                self._threads[party] = threading.Thread(target=self._serve, args=(party,), name="webhook", daemon=True)
                self._threads[party].start()

    def wait(self) -> None:
        for thread in self._threads.values():
            thread.join()

    def _serve(self, party: str) -> None:
        """A failure ends the turn, so that others get theirs when all threads are taken."""
        try:
            while not self._stopping.is_set() and (due := self._outbox.next_due(party, self._platform.clock.now())):
                if not self._deliver(party, due):
                    return
        except Exception:
            logger.exception("sending to the webhook of %s failed", party)

    def _deliver(self, party: str, delivery: WebhookDelivery) -> bool:
        platform, settings, failure = self._platform, self._platform.settings.webhooks, None
        if notice := platform.store.parties.notice(delivery.notice):
            body = to_json(notice)
            # The receiver compares it with its own clock, which is the real one in a rehearsal too.
            headers = _signed(delivery, int(SystemClock().now().timestamp()), body)
            failure = _post(delivery.url, headers, body, settings.timeout_s, self._stopping)
        if notice is None or failure is None:
            self._outbox.finish(delivery.id)
        elif self._stopping.is_set():
            return False
        elif (now := platform.clock.now()) < notice.at + timedelta(hours=settings.give_up_after_h):
            pause = min(_FIRST_PAUSE * 2 ** min(delivery.attempts, 20), _LONGEST_PAUSE)
            self._outbox.postpone(delivery.id, now + pause, failure)
        else:
            with platform.store.transaction():
                self._outbox.finish(delivery.id)
                # A notice about the operator's own webhook would be given up in its turn, without end.
                if notice.party:
                    platform.notify(
                        None, platform.today().date, events.Diagnosis(f"notices to the webhook of {party} are given up")
                    )
        return failure is None


def _signed(delivery: WebhookDelivery, timestamp_s: int, body: bytes) -> dict[str, str]:
    key = base64.b64decode(delivery.secret.removeprefix(SECRET_PREFIX))
    digest = hmac.digest(key, f"{delivery.id}.{timestamp_s}.".encode() + body, hashlib.sha256)
    return {
        "Content-Type": "application/json",
        "webhook-id": delivery.id,
        "webhook-timestamp": str(timestamp_s),
        "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
    }


def _post(url: str, headers: Mapping[str, str], body: bytes, timeout_s: float, stopping: threading.Event) -> str | None:
    """Why it did not arrive. No redirect is followed, and of the answer only the head is read."""
    try:
        status, _ = ask("POST", url, headers, body, timeout_s=timeout_s, most_bytes=0, stopping=stopping)
    except NoAnswerError as error:
        return str(error)
    return None if 200 <= status < 300 else f"it answered HTTP {status}"

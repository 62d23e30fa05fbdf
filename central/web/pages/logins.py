"""Who is signed in. A cookie names a login and never holds the token, so signing out really ends it."""

import secrets
import threading
from dataclasses import dataclass, field

from protocol.clock import Clock

LIFETIME_S = 14 * 24 * 3600
MOST_PER_TOKEN = 20


@dataclass(frozen=True)
class BrowserLogin:
    """`form_key` goes into each form, where another site cannot read it."""

    token: str = field(repr=False)
    ends_s: float
    id: str = field(default_factory=lambda: secrets.token_urlsafe(32), repr=False)
    form_key: str = field(default_factory=lambda: secrets.token_urlsafe(32), repr=False)


class Logins:
    """In memory only, since the store must hold no token. A restart signs everybody out."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._by_id: dict[str, BrowserLogin] = {}

    def start(self, token: str) -> BrowserLogin:
        now_s = self._clock.monotonic_s()
        login = BrowserLogin(token, now_s + LIFETIME_S)
        with self._lock:
            self._by_id = {key: each for key, each in self._by_id.items() if each.ends_s > now_s} | {login.id: login}
            for oldest in [each for each in self._by_id.values() if each.token == token][:-MOST_PER_TOKEN]:
                del self._by_id[oldest.id]
        return login

    def find(self, login_id: str) -> BrowserLogin | None:
        with self._lock:
            login = self._by_id.get(login_id)
        return login if login and login.ends_s > self._clock.monotonic_s() else None

    def end(self, login_id: str) -> None:
        with self._lock:
            self._by_id.pop(login_id, None)

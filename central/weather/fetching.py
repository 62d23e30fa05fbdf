"""One GET with a deadline and a size limit. No message holds the address's query, since a key may be in it."""

import json
import queue
import threading
import time
from collections.abc import Mapping
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode
from urllib.request import HTTPRedirectHandler, Request, build_opener

from central.weather.settings import WeatherSettings
from protocol.files import MIB

MAX_REPLY_BYTES = 4 * MIB
_MAX_REASON_CHARS = 200


class WeatherError(Exception):
    """The text says why there is no weather."""


class _PassingError(WeatherError):
    """Another attempt may succeed."""


class _NoRedirects(HTTPRedirectHandler):
    """Only the configured host is ever asked."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def get_json(url: str, query: Mapping[str, object], settings: WeatherSettings) -> Any:
    """Raises `WeatherError`."""
    request = Request(f"{url}?{urlencode(query)}", headers={"Accept": "application/json", "User-Agent": "flexclear"})
    for _ in range(settings.attempts - 1):
        try:
            return _attempt(request, settings.timeout_s)
        except _PassingError:
            time.sleep(settings.retry_pause_s)
    return _attempt(request, settings.timeout_s)


def _attempt(request: Request, timeout_s: float) -> Any:
    # A socket's timeout covers neither the name's look-up nor a reply that trickles, so a thread is waited for.
    outcomes: queue.SimpleQueue[tuple[int, bytes] | WeatherError] = queue.SimpleQueue()
    threading.Thread(target=lambda: outcomes.put(_download(request, timeout_s)), name="weather", daemon=True).start()
    try:
        outcome = outcomes.get(timeout=timeout_s)
    except queue.Empty:
        raise _late(timeout_s) from None
    if isinstance(outcome, WeatherError):
        raise outcome
    status, body = outcome
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError):
        reply = None
    if status != 200:
        raise (_PassingError if status >= 500 else WeatherError)(f"it answered HTTP {status}{_reason(status, reply)}")
    if not isinstance(reply, dict):
        raise WeatherError("its reply is no JSON object")
    return reply


def _download(request: Request, timeout_s: float) -> tuple[int, bytes] | WeatherError:
    deadline_s, body = time.monotonic() + timeout_s, bytearray()
    try:
        try:
            response = build_opener(_NoRedirects).open(request, timeout=timeout_s)
        except HTTPError as refusal:
            response = refusal
        with response:
            while chunk := response.read1(2**16):
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    return WeatherError(f"its reply is larger than the limit of {MAX_REPLY_BYTES // MIB} MiB")
                if time.monotonic() > deadline_s:
                    return _late(timeout_s)
            return response.status, bytes(body)
    except OSError as error:
        cause = error.reason if isinstance(error, URLError) else error
        return _late(timeout_s) if isinstance(cause, TimeoutError) else _PassingError(f"it cannot be reached: {cause}")
    except (HTTPException, ValueError) as error:
        return _PassingError(f"the exchange broke off ({type(error).__name__})")


def _late(timeout_s: float) -> WeatherError:
    return _PassingError(f"it did not answer within {timeout_s:g} s")


def _reason(status: int, reply: object) -> str:
    given = reply if isinstance(reply, dict) else {}
    # Open-Meteo's key, then those of Bright Sky's present and earlier releases.
    reason = given.get("reason") or given.get("detail") or given.get("description")
    if isinstance(reason, list):
        reason = "; ".join(str(each.get("msg")) for each in reason if isinstance(each, dict))
    reason = reason or {429: "too many requests"}.get(status)
    return f": {''.join(filter(str.isprintable, str(reason)))[:_MAX_REASON_CHARS]}" if reason else ""

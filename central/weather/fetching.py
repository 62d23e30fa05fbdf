"""One GET with a deadline and a size limit. No message holds the address's query, since a key may be in it."""

import json
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from central.system.http import NoAnswerError, ask
from central.weather.settings import WeatherSettings
from protocol.files import MIB

MAX_REPLY_BYTES = 4 * MIB
_MAX_REASON_CHARS = 200


class WeatherError(Exception):
    """The text says why there is no weather."""


class _PassingError(WeatherError):
    """Another attempt may succeed."""


def get_json(url: str, query: Mapping[str, object], settings: WeatherSettings) -> Any:
    """Raises `WeatherError`."""
    address = f"{url}?{urlencode(query)}"
    for _ in range(settings.attempts - 1):
        try:
            return _attempt(address, settings.timeout_s)
        except _PassingError:
            time.sleep(settings.retry_pause_s)
    return _attempt(address, settings.timeout_s)


def _attempt(url: str, timeout_s: float) -> Any:
    headers = {"Accept": "application/json"}
    try:
        status, body = ask("GET", url, headers, timeout_s=timeout_s, most_bytes=MAX_REPLY_BYTES + 1, use_proxy=True)
    except NoAnswerError as error:
        raise _PassingError(str(error)) from None
    if len(body) > MAX_REPLY_BYTES:
        raise WeatherError(f"its reply is larger than the limit of {MAX_REPLY_BYTES // MIB} MiB")
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError):
        reply = None
    if status != 200:
        raise (_PassingError if status >= 500 else WeatherError)(f"it answered HTTP {status}{_reason(status, reply)}")
    if not isinstance(reply, dict):
        raise WeatherError("its reply is no JSON object")
    return reply


def _reason(status: int, reply: object) -> str:
    given = reply if isinstance(reply, dict) else {}
    # Open-Meteo's key, then those of Bright Sky's present and earlier releases.
    reason = given.get("reason") or given.get("detail") or given.get("description")
    if isinstance(reason, list):
        reason = "; ".join(str(each.get("msg")) for each in reason if isinstance(each, dict))
    reason = reason or {429: "too many requests"}.get(status)
    return f": {''.join(filter(str.isprintable, str(reason)))[:_MAX_REASON_CHARS]}" if reason else ""

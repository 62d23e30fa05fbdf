"""Sends an outlook to the platform. It is all that leaves the grid operator."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, quote, urlsplit

from central.system.http import NoAnswerError, ask
from protocol.faults import Fault, InputError
from protocol.files import MIB, read_text
from protocol.settings import is_this_machine

TOKEN_VARIABLE = "FLEXCLEAR_TOKEN"
_TIMEOUT_S = 60.0
_FAULTS_NAMED = 5


class UploadError(Exception):
    """The text says why the platform did not take the outlook."""


@dataclass(frozen=True)
class Destination:
    address: SplitResult
    marketplace: str
    token: str = field(repr=False)

    def upload(self, outlook_text: str) -> list[str]:
        """Returns the platform's warnings. No redirect is followed, so the token goes nowhere else."""
        address = self.address
        base = quote(address.path.rstrip("/").removesuffix("/api/v1"), safe="/%")
        path = f"{base}/api/v1/marketplaces/{quote(self.marketplace, safe='')}/outlook"
        url = f"{address.scheme}://{address.netloc}{path}"
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        try:
            status, body = ask("PUT", url, headers, outlook_text.encode(), timeout_s=_TIMEOUT_S, most_bytes=MIB)
        except NoAnswerError as error:
            raise UploadError(f"{address.netloc} cannot be reached: {error.reason:.200}") from None
        reply = _object_in(body)
        if status != 200:
            faults = [each.get("message") for each in _list_in(reply, "faults") if isinstance(each, dict)]
            reasons = "".join(f"; {each!s:.300}" for each in (reply.get("detail"), *faults[:_FAULTS_NAMED]) if each)
            raise UploadError(f"{address.netloc} answered HTTP {status}{reasons}")
        if "changed" not in reply:
            raise UploadError(f"{address.netloc} does not answer like a flexclear platform")
        return [f"{each!s:.300}" for each in _list_in(reply, "warnings")]


def parse_address(url: str) -> SplitResult:
    """Raises `ValueError`."""
    address = urlsplit(url.strip())
    if address.scheme not in ("http", "https") or not address.hostname or address.port == 0:
        raise ValueError("write it like https://market.example.org")
    if "@" in address.netloc or address.query or address.fragment:
        raise ValueError("it must hold no login, ? or #")
    if address.scheme == "http" and not is_this_machine(address.hostname):
        raise ValueError("use https; plain http would show the token to the network")
    return address


def read_token(path: Path | None) -> str:
    """From the file, or else the environment. Raises `InputError`."""
    token = (read_text(path, MIB) if path else os.environ.get(TOKEN_VARIABLE, "")).strip()
    if not re.fullmatch(r"[!-~]{1,500}", token):
        fix = "put the grid operator's token here, and nothing else" + ", or name a --token-file" * (path is None)
        raise InputError([Fault(path or Path(f"${TOKEN_VARIABLE}"), fix)])
    return token


def _object_in(body: bytes) -> dict[str, Any]:
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return reply if isinstance(reply, dict) else {}


def _list_in(reply: dict[str, Any], key: str) -> list[Any]:
    return values if isinstance(values := reply.get(key), list) else []

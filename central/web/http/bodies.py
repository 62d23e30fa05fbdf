"""A request's body as it arrives: its size, its pace, and its turn to be parsed."""

import asyncio
from collections import Counter
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import Message, Receive

from central.platform.http_settings import HttpSettings
from protocol.files import MIB

KIB = 1024
# A form adds this much around its file at most. A body this small also costs too little to wait for a turn.
SMALL_BYTES = 16 * KIB
_FULL_UPLOADS_PER_CALLER = 4
_LINGER_S = 3


class Intake:
    """What all bodies share."""

    def __init__(self, settings: HttpSettings) -> None:
        self.settings = settings
        self.turns = asyncio.Semaphore(settings.parallel_uploads)
        self.held_bytes: Counter[str] = Counter()


class Body:
    """Stands in for ASGI's `receive`, so the limits hold for whoever reads. It raises `HTTPException` past them."""

    def __init__(self, intake: Intake, headers: Headers, receive: Receive) -> None:
        self._intake, self._settings, self._receive = intake, intake.settings, receive
        self._announced_bytes = int(headers.get("content-length", 0))
        self._received_bytes, self._waited_s, self._has_turn = 0, 0.0, False
        self._most_bytes = int(self._settings.max_upload_mib * MIB)
        self._margin_bytes = SMALL_BYTES if headers.get("content-type", "").lower().startswith("multipart/") else 0
        self.is_pending = bool(self._announced_bytes) or "transfer-encoding" in headers
        self.caller = ""

    def limit_to(self, most_bytes: int) -> None:
        self._most_bytes, self._margin_bytes = most_bytes, 0

    def check_size(self, size_bytes: int | None = None) -> None:
        """Of a file taken out of the body, or else of the body as far as it is known."""
        if size_bytes is None:
            size_bytes = max(self._announced_bytes, self._received_bytes) - self._margin_bytes
        if size_bytes > self._most_bytes:
            limit = f"{self._most_bytes / MIB:g} MiB" if self._most_bytes >= MIB else f"{self._most_bytes / KIB:g} KiB"
            raise HTTPException(413, f"the body is larger than the limit of {limit}")

    async def __call__(self) -> Message:
        if not self.is_pending:
            return await self._receive()
        self.check_size()
        message = await self._next_in_time()
        self.is_pending = message.get("more_body", False)
        self._received_bytes += (size_bytes := len(message.get("body", b"")))
        self._intake.held_bytes[self.caller] += size_bytes
        self.check_size()
        if self._intake.held_bytes[self.caller] > _FULL_UPLOADS_PER_CALLER * self._settings.max_upload_mib * MIB:
            raise HTTPException(429, "too much is being uploaded at once; send one by one", {"Retry-After": "5"})
        # The turn is taken only now, so that a slow sender keeps nobody waiting.
        if message["type"] == "http.request" and not self.is_pending and self._received_bytes > SMALL_BYTES:
            await self._take_turn()
        return message

    async def discard_rest(self) -> None:
        """Closing on unread data resets the connection, and the sender would never see why it was refused."""
        with suppress(TimeoutError):
            async with asyncio.timeout(min(_LINGER_S, self._settings.patience_s)):
                while self.is_pending:
                    self.is_pending = (await self._receive()).get("more_body", False)

    def release(self) -> None:
        if self._has_turn:
            self._intake.turns.release()
        self._intake.held_bytes -= Counter({self.caller: self._received_bytes})

    async def _next_in_time(self) -> Message:
        patience_s, least_kib_per_s = self._settings.patience_s, self._settings.least_upload_kib_per_s
        behind_s = max(0.0, self._waited_s - self._received_bytes / KIB / least_kib_per_s)
        began_s = (loop := asyncio.get_running_loop()).time()
        try:
            async with asyncio.timeout(patience_s - behind_s):
                return await self._receive()
        except TimeoutError:
            pace = f"at least {least_kib_per_s:g} KiB/s, and pause for less than {patience_s:g} s"
            raise HTTPException(408, f"the body came too slowly; send {pace}") from None
        finally:
            self._waited_s += loop.time() - began_s

    async def _take_turn(self) -> None:
        try:
            async with asyncio.timeout(self._settings.upload_wait_s):
                self._has_turn = await self._intake.turns.acquire()
        except TimeoutError:
            raise HTTPException(503, "other uploads are being read; try again", {"Retry-After": "10"}) from None

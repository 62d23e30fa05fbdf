"""What uvicorn leaves unlimited: the wait for a request's head, a reader that stalls, and connections by address."""

import asyncio
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

from central.platform.http_settings import HttpSettings
from central.web.http.problems import MEDIA_TYPE, problem
from central.web.http.rates import address_key


def limited_connections(settings: HttpSettings) -> type[asyncio.Protocol]:
    return type("Connection", (_Connection,), {"settings": settings})


class _Connection(H11Protocol):
    settings: HttpSettings
    _watch: asyncio.TimerHandle | None = None
    _address = ""
    _unsent_bytes = 0

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._address = address_key(self.client[0]) if self.client else ""
        self._watch_anew()
        if len(self.connections) > self.settings.max_connections or self._has_too_many():
            self._refuse(503, "Service Unavailable", "there are too many connections; try again")

    def connection_lost(self, exc: Exception | None) -> None:
        if self._watch:
            self._watch.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        self._watch_anew()
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        if self.cycle and not self.cycle.response_complete:
            self.cycle.disconnected = True
            if self.cycle.response_started:
                return self.transport.close()
        return self._refuse(400, "Bad Request", "this is not valid HTTP/1.1, or its head is larger than 16 KiB")

    def _has_too_many(self) -> bool:
        """A proxy's connections are those of all its clients."""
        if self.settings.trusted_proxies:
            return False
        same = sum(isinstance(each, _Connection) and each._address == self._address for each in self.connections)
        return same > self.settings.max_connections_per_address

    def _refuse(self, status: int, phrase: str, detail: str) -> None:
        body = bytes(problem(status, detail).body)
        head = f"HTTP/1.1 {status} {phrase}\r\nContent-Type: {MEDIA_TYPE}\r\nContent-Length: {len(body)}\r\n"
        self.transport.write(f"{head}Connection: close\r\n\r\n".encode() + body)
        self.transport.close()

    def _watch_anew(self) -> None:
        if self._watch:
            self._watch.cancel()
        self._watch = self.loop.call_later(self.settings.patience_s, self._end_if_stalled)

    def _end_if_stalled(self) -> None:
        before_bytes, self._unsent_bytes = self._unsent_bytes, self.transport.get_write_buffer_size()
        if self._unsent_bytes:
            is_moving = self._unsent_bytes != before_bytes
        else:
            is_moving = bool(self.cycle) and not self.cycle.response_complete
        if is_moving:
            self._watch_anew()
        else:
            self.transport.abort()

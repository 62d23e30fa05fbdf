"""The centre's HTTP client: one exchange with a deadline and a size limit. No error holds a path, query or header."""

import socket
import ssl
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

_HEADERS = {"User-Agent": "flexclear", "Accept-Encoding": "identity"}
_POLL_S = 0.1


class NoAnswerError(Exception):
    """The text is a clause about the other end, and `reason` the bare cause."""

    def __init__(self, text: str, reason: str = "") -> None:
        super().__init__(text)
        self.reason = reason or text


def ask(
    method: str,
    url: str,
    headers: Mapping[str, str],
    body: bytes = b"",
    *,
    timeout_s: float,
    most_bytes: int,
    use_proxy: bool = False,
    stopping: threading.Event | None = None,
) -> tuple[int, bytes]:
    """The status and the answer's first `most_bytes`, never decompressed. Raises `NoAnswerError`."""
    import httpx

    late = NoAnswerError(f"it did not answer within {timeout_s:g} s", "timed out")
    outcome: Future[tuple[int, bytes]] = Future()
    line, deadline_s = _Line(), time.monotonic() + timeout_s

    def exchange() -> None:
        try:
            extensions = {"timeout": httpx.Timeout(timeout_s).as_dict(), "trace": line.trace}
            request = httpx.Request(method, url, headers={**_HEADERS, **headers}, content=body, extensions=extensions)
            # Loading the system's authorities takes 30 ms, which plain HTTP is spared.
            trust = (
                ssl.create_default_context()
                if request.url.scheme == "https"
                else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            )
            # Unlike `httpx.Client`, a transport logs no address, knows no redirect and takes no proxy by itself.
            with httpx.HTTPTransport(verify=trust, proxy=_proxy_for(url) if use_proxy else None) as transport:
                answer, content = transport.handle_request(request), bytearray()
                chunks = answer.iter_raw()
                while len(content) < most_bytes and (chunk := next(chunks, b"")):
                    content += chunk
            outcome.set_result((answer.status_code, bytes(content[:most_bytes])))
        except Exception as error:
            outcome.set_exception(error)

    # A socket's timeout covers neither the name's look-up nor an answer that trickles, so a thread is waited for.
    threading.Thread(target=exchange, name="http", daemon=True).start()
    with closing(line):
        while not outcome.done():
            if (left_s := deadline_s - time.monotonic()) <= 0 or (stopping and stopping.is_set()):
                raise late
            wait([outcome], min(left_s, _POLL_S))
    try:
        return outcome.result()
    except httpx.TimeoutException:
        raise late from None
    except (httpx.NetworkError, httpx.ProxyError, OSError) as error:
        reason = f"{'Tunnel connection failed: ' * isinstance(error, httpx.ProxyError)}{error}"
        raise NoAnswerError(f"it cannot be reached: {reason}", reason) from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError, ImportError) as error:
        # Their texts may quote the request. The `ImportError` is that of a SOCKS proxy.
        raise NoAnswerError(f"the exchange broke off ({type(error).__name__})") from None


class _Line:
    """Lets the thread that waits hang up, even on a connection that is made only later."""

    def __init__(self) -> None:
        self._socket: socket.socket | None = None
        self._closed = False

    def trace(self, event: str, details: Mapping[str, Any]) -> None:
        if event.endswith((".connect_tcp.complete", ".start_tls.complete")):
            self._socket = details["return_value"].get_extra_info("socket")
            if self._closed:
                self.close()

    def close(self) -> None:
        self._closed = True
        if self._socket:
            with suppress(OSError):
                # A TLS socket's own method drops the encryption first, while the other thread may be writing.
                socket.socket.shutdown(self._socket, socket.SHUT_RDWR)


def _proxy_for(url: str) -> str | None:
    parts = urlsplit(url)
    if not (proxy := getproxies().get(parts.scheme)) or proxy_bypass(parts.netloc):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"

"""The HTTP server, on a thread of the service."""

import errno
import logging
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from central.platform.platform import SETTINGS_FILE, Platform
from central.web.api.app import create_app
from central.web.http.connections import limited_connections
from central.web.http.metrics import CounterSource, HealthSource
from protocol.faults import Fault, InputError

logger = logging.getLogger(__name__)

# asyncio accepts this many at a time, before any of them can be counted and refused.
_BACKLOG = 100
_GRACE_S = 5
_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@contextmanager
def serving_http(platform: Platform, port: int | None, health: HealthSource, counters: CounterSource) -> Iterator[str]:
    """Yields the base URL once it listens. `port` overrides the settings; 0 is any free one. Raises `InputError`."""
    settings = platform.settings.http
    config = uvicorn.Config(
        create_app(platform, health, counters),
        http=limited_connections(settings),
        loop="asyncio",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=bool(settings.trusted_proxies),
        forwarded_allow_ips=[str(network) for network in settings.trusted_proxies],
        backlog=_BACKLOG,
        timeout_graceful_shutdown=_GRACE_S,
    )
    config.load()
    config.ssl = _tls(platform)
    server = uvicorn.Server(config)
    with _listening(platform, settings.port if port is None else port) as listener:
        host, port = listener.getsockname()[:2]
        if not (config.ssl or settings.trusted_proxies or host.startswith("127.") or host == "::1"):
            logger.warning("HTTP is served beyond this machine without TLS, so tokens travel in the clear")
        host = _LOOPBACK_FOR.get(host, host)
        # Off the main thread, uvicorn leaves the signals alone.
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise RuntimeError("the HTTP server ended as it started")
            yield f"{'https' if config.ssl else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        finally:
            server.should_exit = True
            thread.join()


def _listening(platform: Platform, port: int) -> socket.socket:
    host = platform.settings.http.host
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except (OSError, OverflowError, TypeError) as error:
        message = f"nothing can listen on {host}, port {port}: {error}"
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            message = f"port {port} on {host} is taken; stop what uses it, or choose another with --port"
        raise InputError([Fault(platform.folder / SETTINGS_FILE, message)]) from None
    # asyncio sets this only on sockets that name their protocol. Without it, each answer waits for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _tls(platform: Platform) -> ssl.SSLContext | None:
    settings = platform.settings.http
    if settings.tls_certificate is None or settings.tls_key is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    certificate = platform.folder / settings.tls_certificate
    try:
        # With a password given, OpenSSL does not ask for one on a terminal that nobody watches.
        context.load_cert_chain(certificate, platform.folder / settings.tls_key, password="")
    except OSError as error:
        message = f"it and {settings.tls_key} must be a certificate and its unencrypted key, as PEM: {error.strerror}"
        raise InputError([Fault(certificate, message)]) from None
    return context

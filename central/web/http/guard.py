"""What stands before every route and page: the token, the rates, the headers and the access log."""

import logging
import math
import time
from urllib.parse import unquote

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from central.operations.gateways import enrol
from central.operations.tokens import authenticate, digest
from central.platform.platform import Platform
from central.platform.refusals import ForbiddenError, RefusedError
from central.web.http.bodies import Body, Intake
from central.web.http.metrics import Metrics
from central.web.http.problems import plain_refusal
from central.web.http.rates import Rate, address_key
from protocol.enrolment import ENROLMENT_PATH

logger = logging.getLogger(__name__)

METRICS_PATH, _LOGIN_PATH = "/metrics", "/login"
# A page may set its own instead.
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self' data:;"
    " form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


def unauthorised(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


def bearer(headers: Headers) -> str:
    scheme, _, secret = headers.get("authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else ""


class RequestGuard:
    """Goes by the path alone, so a route under /api cannot be left open by mistake."""

    def __init__(self, app: ASGIApp, platform: Platform, metrics: Metrics) -> None:
        self._app, self._platform, self._metrics = app, platform, metrics
        self._settings = settings = platform.settings.http
        self._intake = Intake(settings)
        self._requests = Rate(settings.requests_per_s, settings.request_burst)
        self._failures = Rate(settings.failed_logins_per_min / 60, settings.failed_logins_per_min)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began_s, body = time.monotonic(), Body(self._intake, Headers(scope=scope), receive)
        address = address_key(scope["client"][0]) if scope.get("client") else ""
        scope["state"] = {"body": body, "actor": None}
        reply = _Reply(send, body, is_secure=scope["scheme"] == "https")
        try:
            await self._admit(scope, body, address)
            await self._app(scope, body, reply)
        except HTTPException as error:
            await plain_refusal(scope, error.status_code, error.detail, error.headers)(scope, receive, reply)
        except Exception:
            logger.exception("a request failed")
            if reply.status is None:
                await plain_refusal(scope, 500, "the service failed; its log says why")(scope, receive, reply)
        finally:
            body.release()
        if reply.status == 401 or (_is_login(scope) and not reply.sets_cookie and reply.status != 429):
            self._failures.spend(address)
        self._record(scope, reply.status or 500, time.monotonic() - began_s)
        await reply.finish()

    def _needs_token(self, path: str) -> bool:
        if path == METRICS_PATH:
            return not self._settings.open_metrics
        return f"{path}/".startswith("/api/") and path != ENROLMENT_PATH

    async def _admit(self, scope: Scope, body: Body, address: str) -> None:
        body.caller, secret = address, bearer(Headers(scope=scope))
        if self._needs_token(scope["path"]):
            body.caller = digest(secret)
            self._within_rate(body.caller)
            # A valid token passes whatever else came from its address, so that neighbours cannot lock it out.
            if (actor := await run_in_threadpool(authenticate, self._platform, secret)) is None:
                self._within_failures(address)
                raise unauthorised(
                    "the token is unknown or revoked" if secret else "send `Authorization: Bearer TOKEN`"
                )
            scope["state"]["actor"] = actor
            scope["path"] = _routable(scope["raw_path"])
        elif scope["path"] == ENROLMENT_PATH and (why := await run_in_threadpool(self._fault_of_code, secret)):
            self._within_failures(address)
            raise unauthorised(why)
        elif _is_login(scope):
            self._within_failures(address)
        self._within_rate(body.caller)
        self._requests.spend(body.caller)
        body.check_size()

    def _fault_of_code(self, code: str) -> str | None:
        """Without a key, a good code gets only as far as the key's check, and is not used up."""
        try:
            enrol(self._platform, code, "")
        except RefusedError as error:
            return str(error) if isinstance(error, ForbiddenError) else None
        raise AssertionError("a gateway was enrolled without a key")

    def _within_rate(self, caller: str) -> None:
        if wait_s := self._requests.wait_s(caller):
            limit = f"{self._settings.requests_per_s:g} a second, after a burst of {self._settings.request_burst}"
            raise _too_many(f"too many requests; the limit is {limit}", wait_s)

    def _within_failures(self, address: str) -> None:
        if wait_s := self._failures.wait_s(address):
            limit = f"{self._settings.failed_logins_per_min} a minute"
            raise _too_many(f"too many failed logins from this address; the limit is {limit}", wait_s)

    def _record(self, scope: Scope, status: int, duration_s: float) -> None:
        route = getattr(scope.get("route"), "path", "")
        self._metrics.count_request(scope["method"], route, status, duration_s)
        fields = {
            "method": scope["method"][:10],
            # Without the query, where a careless client may put a secret.
            "path": scope["path"][:300],
            "status": status,
            "duration_ms": round(duration_s * 1000, 1),
            "party": (actor := scope["state"]["actor"]) and actor.name,
            "address": scope["client"][0] if scope.get("client") else None,
        }
        # A flood must not fill the disk, nor probes the log; the metrics count both.
        is_noise = status == 429 or (status == 200 and route in ("/healthz", METRICS_PATH))
        logger.log(logging.DEBUG if is_noise else logging.INFO, "request", extra=fields)


class _Reply:
    """Stands in for ASGI's `send`. It adds the headers, and stays open while an unread body is still coming."""

    def __init__(self, send: Send, body: Body, *, is_secure: bool) -> None:
        self._send, self._body, self._is_secure, self._lingers = send, body, is_secure, False
        self.status: int | None = None
        self.sets_cookie = False

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            headers, self._lingers = MutableHeaders(scope=message), self._body.is_pending
            self.status, self.sets_cookie = message["status"], "set-cookie" in headers
            for name, value in _HEADERS.items():
                headers.setdefault(name, value)
            if self._is_secure:
                headers.setdefault("Strict-Transport-Security", "max-age=31536000")
            if self._lingers:
                headers["Connection"] = "close"
        elif self._lingers:
            message = {**message, "more_body": True}
        await self._send(message)

    async def finish(self) -> None:
        if self._lingers:
            await self._body.discard_rest()
            await self._send({"type": "http.response.body"})


def _is_login(scope: Scope) -> bool:
    """To the pages, by their form or by a link that holds the token."""
    return scope["path"] == _LOGIN_PATH and (scope["method"] == "POST" or "token" in QueryParams(scope["query_string"]))


def _too_many(detail: str, wait_s: float) -> HTTPException:
    return HTTPException(429, detail, {"Retry-After": str(math.ceil(wait_s))})


def _routable(raw_path: bytes) -> str:
    """Decoded but for `/` and `%` within a name, which the server's own decoding would turn into another path."""
    segments = (unquote(segment) for segment in raw_path.decode("ascii").split("/"))
    return "/".join(segment.replace("%", "%25").replace("/", "%2F") for segment in segments)

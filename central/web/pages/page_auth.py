"""The way in to every page: signing in and out, the guard against other sites' forms, and refusals as pages."""

import logging
import re
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import replace

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from central.operations.tokens import authenticate
from central.platform.platform import Platform
from central.platform.refusals import ForbiddenError, RefusedError
from central.platform.uploads import MAX_UPLOAD_BYTES, File
from central.web.pages.logins import LIFETIME_S, Logins
from central.web.pages.page_request import Page, PageRequest
from central.web.pages.refusing import refusal_page, refused
from central.web.pages.rendering import link, redirect, render
from protocol.clock import SystemClock

logger = logging.getLogger(__name__)

_FOREIGN_FORM = "the form is out of date, or came from another site; open the page again and repeat it"
# Browsers read `//host` and `/\host` as another site.
_OWN_ADDRESS = re.compile(r"/(?![/\\])[!-~]*")


class PageAuth:
    def __init__(self, platform: Platform) -> None:
        self._platform = platform
        # In real time, however fast the platform's clock runs.
        self._logins = Logins(SystemClock())

    def guarded(self, page: Page) -> Callable[[Request], Awaitable[Response]]:
        """The page as an endpoint for those who are signed in. Nobody else's upload is read."""

        async def endpoint(request: Request) -> Response:
            if (visit := await run_in_threadpool(self._visit, request)) is None:
                wanted = link(request.url.path, **request.query_params) if request.method == "GET" else "/"
                return redirect(link("/login", next=None if wanted == "/" else wanted))
            try:
                if request.method == "POST":
                    visit = await _with_form(visit, request)
                return await run_in_threadpool(page, visit)
            except (RefusedError, HTTPException) as error:
                return refused(error, visit)
            except Exception:
                logger.exception("the page %s failed", request.url.path)
                text = "the page failed, and the reason is in the service's log; try again, or tell the operator"
                return refusal_page(500, text, visit=visit)

        return endpoint

    def not_found(self, request: Request) -> Response:
        return refusal_page(404, "there is no page at this address", visit=self._visit(request))

    def login_page(self, request: Request) -> Response:
        """With `token`, signs in and leaves the address at once."""
        fields = request.query_params
        onward = _own_address(fields.get("next", ""))
        if "token" not in fields:
            return _login_form(onward, is_refused="refused" in fields)
        # Or another site could swap a visitor's login for its own, and be sent their bids.
        if _is_from_elsewhere(request) and self._visit(request):
            return redirect(onward)
        return self._sign_in(request, fields["token"], onward) or redirect(link("/login", refused=1))

    async def login(self, request: Request) -> Response:
        try:
            fields, _ = await _read_form(request, most_files=0)
        except (RefusedError, HTTPException) as error:
            return refused(error)
        onward = _own_address(fields.get("next", ""))
        signed_in = await run_in_threadpool(self._sign_in, request, fields.get("token", ""), onward)
        return signed_in or _login_form(onward, 403, is_refused=True)

    async def logout(self, request: Request) -> Response:
        def leave(_: PageRequest) -> Response:
            self._logins.end(request.cookies[_cookie_name(request)])
            return _with_cookie(redirect("/login"), request, "", lifetime_s=0)

        return await self.guarded(leave)(request)

    def _sign_in(self, request: Request, token: str, onward: str) -> Response | None:
        if authenticate(self._platform, token := token.strip()) is None:
            return None
        self._logins.end(request.cookies.get(_cookie_name(request), ""))
        return _with_cookie(redirect(onward), request, self._logins.start(token).id, LIFETIME_S)

    def _visit(self, request: Request) -> PageRequest | None:
        """The token is checked each time, so revoking it ends the login at once."""
        login = self._logins.find(request.cookies.get(_cookie_name(request), ""))
        if login is None or (actor := authenticate(self._platform, login.token)) is None:
            return None
        return PageRequest(self._platform, actor, login.form_key, request.url.path, dict(request.query_params))


async def _with_form(visit: PageRequest, request: Request) -> PageRequest:
    fields, file = await _read_form(request, most_files=1)
    if not secrets.compare_digest(fields.pop("form_key", "").encode(errors="replace"), visit.form_key.encode()):
        raise ForbiddenError(_FOREIGN_FORM)
    return replace(visit, fields=fields, file=file)


async def _read_form(request: Request, most_files: int) -> tuple[dict[str, str], File | None]:
    if _is_from_elsewhere(request):
        raise ForbiddenError(_FOREIGN_FORM)
    fields, file = {}, None
    try:
        async with request.form(max_files=most_files, max_fields=20, max_part_size=8192) as form:
            for name, value in form.items():
                if isinstance(value, str):
                    fields[name] = value
                elif value.filename:
                    # One byte more than the limit is enough for the operation to refuse it.
                    file = File(value.filename, await value.read(MAX_UPLOAD_BYTES + 1))
    except (ClientDisconnect, ValueError, LookupError):
        raise RefusedError("the form could not be read; open the page again and repeat it") from None
    return fields, file


def _is_from_elsewhere(request: Request) -> bool:
    """Browsers send `Sec-Fetch-Site` only over HTTPS and to loopback, and `Origin` with every post."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _own_address(address: str) -> str:
    return address if _OWN_ADDRESS.fullmatch(address) else "/"


def _login_form(onward: str, status: int = 200, *, is_refused: bool) -> Response:
    return render("login.html", status, visit=None, onward=onward, is_refused=is_refused)


def _cookie_name(request: Request) -> str:
    """The prefix keeps a neighbouring subdomain from setting the cookie."""
    return "__Host-flexclear" if request.url.scheme == "https" else "flexclear"


def _with_cookie(response: Response, request: Request, value: str, lifetime_s: int) -> Response:
    is_secure = request.url.scheme == "https"
    response.set_cookie(_cookie_name(request), value, lifetime_s, secure=is_secure, httponly=True, samesite="lax")
    return response

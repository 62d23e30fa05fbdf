"""A refusal as a page."""

from collections.abc import Mapping

from fastapi import Response
from starlette.exceptions import HTTPException

from central.platform.refusals import ConflictError, ForbiddenError, NotFoundError, RefusedError, TooLargeError
from central.web.pages.page_request import PageRequest
from central.web.pages.rendering import render

_STATUSES = {ForbiddenError: 403, NotFoundError: 404, ConflictError: 409, TooLargeError: 413}
_TITLES = {
    403: "Not allowed",
    404: "Not found",
    408: "Too slow",
    409: "Not possible now",
    413: "Too large",
    429: "Too much at once",
    500: "Something went wrong",
    503: "Busy",
}


def status_of(error: RefusedError) -> int:
    return next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 422)


def refused(error: RefusedError | HTTPException, visit: PageRequest | None = None) -> Response:
    if isinstance(error, HTTPException):
        return refusal_page(error.status_code, error.detail, error.headers, visit)
    return refusal_page(status_of(error), str(error), visit=visit)


def refusal_page(
    status: int, detail: str, headers: Mapping[str, str] | None = None, visit: PageRequest | None = None
) -> Response:
    title = _TITLES.get(status, "Not understood")
    if visit:
        response = visit.show("refusal.html", status, title=title, text=detail)
    else:
        response = render("refusal.html", status, visit=None, title=title, text=detail)
    response.headers.update(headers or {})
    return response

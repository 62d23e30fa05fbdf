"""The one shape of an error: RFC 9457's problem details, with a list of faults."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Scope

from central.platform.refusals import RefusedError
from central.web.pages.refusing import refusal_page, status_of
from protocol.faults import InputError

MEDIA_TYPE = "application/problem+json"


class Fault(BaseModel):
    file: str = Field(description="The uploaded file's name, or `path`, `query` or `body`.")
    line: int | None
    column: str | None = Field(description="A table's column, a key, or a position in the line.")
    message: str


class Problem(BaseModel):
    title: str
    status: int
    detail: str
    faults: list[Fault]


def problem(
    status: int, detail: str, faults: Sequence[Mapping[str, object]] = (), headers: Mapping[str, str] | None = None
) -> Response:
    content = {"title": HTTPStatus(status).phrase, "status": status, "detail": detail, "faults": faults}
    # As ASCII, since a message may quote input that UTF-8 cannot hold.
    return Response(json.dumps(content), status, headers, MEDIA_TYPE)


def plain_refusal(scope: Scope, status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    """Outside the API, a browser gets it as a page."""
    if not scope["path"].startswith("/api/") and "text/html" in Headers(scope=scope).get("accept", ""):
        return refusal_page(status, detail, headers)
    return problem(status, detail, headers=headers)


def answer_errors(app: FastAPI) -> None:
    def refused(_: Request, error: Exception) -> Response:
        assert isinstance(error, RefusedError)
        return problem(status_of(error), str(error))

    def faulty_file(_: Request, error: Exception) -> Response:
        assert isinstance(error, InputError)
        faults = [
            {"file": each.file.name, "line": each.line, "column": each.column, "message": each.message}
            for each in error.faults
        ]
        return problem(422, f"the file has {len(error.faults)} fault(s), and nothing was stored", faults)

    async def faulty_request(_: Request, error: Exception) -> Response:
        assert isinstance(error, RequestValidationError)
        faults = [
            {
                "file": each["loc"][0],
                "line": None,
                "column": ".".join(map(str, each["loc"][1:])) or None,
                "message": each["msg"].removeprefix("Value error, "),
            }
            for each in error.errors()
        ]
        return problem(422, f"the request has {len(faults)} fault(s)", faults)

    async def http_error(request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        return plain_refusal(request.scope, error.status_code, error.detail, error.headers)

    async def gone(_: Request, __: Exception) -> Response:
        return problem(400, "the connection ended before the body did")

    app.add_exception_handler(RefusedError, refused)
    app.add_exception_handler(InputError, faulty_file)
    app.add_exception_handler(RequestValidationError, faulty_request)
    app.add_exception_handler(HTTPException, http_error)
    app.add_exception_handler(ClientDisconnect, gone)

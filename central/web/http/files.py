"""An uploaded file: the raw body, or the one file of a form."""

import tempfile
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, Query, Request, Response
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException

from central.market.party import Role
from central.platform.refusals import require
from central.platform.uploads import File
from central.web.api.routing import Actor
from protocol.files import MIB

HandlerT = TypeVar("HandlerT", bound=Callable[..., object])
_BYTES = {"type": "string", "format": "binary"}


def upload_route(router: APIRouter, path: str, media_type: str = "text/csv") -> Callable[[HandlerT], HandlerT]:
    """PUT, since it is safe to repeat; POST does the same, since it is what many clients send."""
    form = {"type": "object", "properties": {"file": _BYTES}, "required": ["file"]}
    content = {media_type: {"schema": _BYTES}, "multipart/form-data": {"schema": form}}

    def add(handler: HandlerT) -> HandlerT:
        router.put(path, openapi_extra={"requestBody": {"required": True, "content": content}})(handler)
        router.post(path, name=f"{handler.__name__}_by_post", include_in_schema=False)(handler)
        return handler

    return add


def uploaded(default_name: str, *roles: Role) -> Any:
    """A dependency that gives the `File`. The desk checks the role too; here it spares us reading the body."""

    async def read(
        request: Request,
        actor: Actor,
        name: Annotated[str | None, Query(description=f"The file's name; by default {default_name}.")] = None,
    ) -> File:
        require(actor, *roles, Role.OPERATOR)
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            raise HTTPException(415, "send the file as it is, without a Content-Encoding")
        if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            own_name, content = await _from_form(request)
        else:
            own_name, content = None, await _from_body(request)
        return File(name or own_name or default_name, content, bool(name or own_name))

    return Depends(read)


def form_schema(fields: Sequence[str]) -> dict[str, Any]:
    form = {"type": "object", "properties": dict.fromkeys(fields, _BYTES), "required": list(fields)}
    return {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": form}}}}


def uploaded_together(fields: Sequence[str], *roles: Role) -> Any:
    """Like `uploaded`, for a form with a file in each of these fields."""

    async def read(request: Request, actor: Actor) -> list[File]:
        require(actor, *roles, Role.OPERATOR)
        try:
            async with request.form(max_files=len(fields), max_fields=10) as form:
                files = [file for name in fields if isinstance(file := form.get(name), UploadFile)]
                if len(files) == len(fields) == len(form.multi_items()):
                    return [File(file.filename or "upload", await file.read()) for file in files]
        except (ValueError, LookupError):
            raise HTTPException(400, "this is not a valid multipart form") from None
        raise HTTPException(422, f"send a multipart form with the files {' and '.join(fields)}, and nothing else")

    return Depends(read)


def download(content: bytes | str, media_type: str, name: str) -> Response:
    """`name` goes into a header as it is, so it must hold no user's text."""
    return Response(content, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{name}"'})


async def _from_body(request: Request) -> bytes:
    # On disk until its turn has come, so that waiting uploads take no memory.
    with tempfile.SpooledTemporaryFile(MIB) as spool:
        async for chunk in request.stream():
            spool.write(chunk)
        spool.seek(0)
        return spool.read()


async def _from_form(request: Request) -> tuple[str | None, bytes]:
    try:
        async with request.form(max_files=1, max_fields=10) as form:
            match form.multi_items():
                case [(_, UploadFile() as file)]:
                    request.state.body.check_size(file.size)
                    return file.filename, await file.read()
    except (ValueError, LookupError):
        raise HTTPException(400, "this is not a valid multipart form") from None
    # A field such as `party` would be ignored, and the file taken for something that was not meant.
    raise HTTPException(422, "the form must hold one file and nothing else; options belong in the URL's query")

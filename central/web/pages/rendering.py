"""Templates to responses. Everything that is not `Markup` is escaped, and the browser is told to run nothing."""

import base64
import hashlib
import re
from functools import cache
from urllib.parse import quote, urlencode

from fastapi import Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from central.clearing.mechanisms import mechanism_of
from central.web.pages import wording

_PRIVATE = {"Cache-Control": "no-store", "Referrer-Policy": "same-origin", "X-Content-Type-Options": "nosniff"}
_POLICY = "default-src 'none'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"


def link(path: str, /, **fields: object) -> str:
    """Names travel as parameters, because a browser would rewrite one like `..` or `a/b` in a path."""
    query = urlencode({name: value for name, value in fields.items() if value not in (None, "")}, quote_via=quote)
    return f"{path}?{query}" if query else path


def render(template: str, status: int = 200, **values: object) -> Response:
    return document(_environment().get_template(template).render(values), status)


def document(html: str, status: int = 200, style_sheets: int = 1) -> Response:
    """Only its first `style_sheets`, which stand before any user's text, may take effect."""
    styles = re.findall("<style>(.*?)</style>", html, re.DOTALL)[:style_sheets]
    digests = (base64.b64encode(hashlib.sha256(style.encode()).digest()).decode() for style in styles)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    return HTMLResponse(html, status, _PRIVATE | {"Content-Security-Policy": f"{_POLICY}; style-src {allowed}"})


def download(text: str, file_name: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(file_name, safe='')}"
    return Response(text, headers=_PRIVATE | {"Content-Disposition": disposition}, media_type="text/csv")


def redirect(address: str) -> Response:
    return RedirectResponse(address, 303, _PRIVATE)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader("central.web.pages"), PackageLoader("central.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(link=link, mechanism_of=mechanism_of)
    environment.filters.update(wording.FILTERS)
    return environment

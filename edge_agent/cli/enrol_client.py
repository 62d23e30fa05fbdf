"""The one HTTP request that a gateway makes: its code and key for an enrolment."""

import json
import re
import socket
import ssl
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from urllib.parse import urlsplit

from protocol.broker import BrokerSettings
from protocol.enrolment import ENROLMENT_PATH, Enrolment
from protocol.files import MIB
from protocol.settings import is_this_machine

_TIMEOUT_S = 30.0


class NotEnrolledError(Exception):
    """The text is for the technician. With `is_bad_input`, the same command cannot work later."""

    def __init__(self, text: str, *, is_bad_input: bool = True) -> None:
        super().__init__(text)
        self.is_bad_input = is_bad_input


class EnrolmentClient:
    """http.client follows no redirect and uses no proxy, so the code goes nowhere else. Raises `NotEnrolledError`."""

    def __init__(self, url: str, ca_file: Path | None, *, allow_plain_http: bool) -> None:
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, parts.port
            if parts.scheme not in ("http", "https") or not host or parts.username or parts.query or parts.fragment:
                raise ValueError
            if parts.scheme == "https":
                self._connection: HTTPConnection = HTTPSConnection(host, port, context=_verifying(ca_file))
            elif allow_plain_http or is_this_machine(host):
                self._connection = HTTPConnection(host, port)
            else:
                raise NotEnrolledError(
                    "plain HTTP would expose the code and the password; use https://, or add --allow-plain-http"
                )
        except (ValueError, HTTPException):
            raise NotEnrolledError(f"{url!r:.80} is not the platform's address; write https://HOST[:PORT]") from None
        self._connection.timeout = _TIMEOUT_S
        self._url, self._path = url, parts.path.rstrip("/").removesuffix(ENROLMENT_PATH) + ENROLMENT_PATH

    def enrol(self, code: str, public_key: str) -> Enrolment:
        if not re.fullmatch(r"[A-Za-z0-9-]{1,200}", code := "".join(code.split())):
            raise NotEnrolledError("this is not a code, which has only letters, digits and dashes")
        headers = {"Authorization": f"Bearer {code}", "Content-Type": "application/json"}
        try:
            with closing(self._connection) as connection:
                connection.request("POST", self._path, json.dumps({"public_key": public_key}), headers)
                response = connection.getresponse()
                body = response.read(MIB)
        except ssl.SSLCertVerificationError as error:
            fix = "check the address and this machine's clock, or name its authority with --ca-file"
            raise NotEnrolledError(f"the certificate of {self._url} fails: {error.verify_message}; {fix}") from None
        except (OSError, HTTPException, UnicodeError) as error:
            reason = "its name is unknown" if isinstance(error, socket.gaierror) else f"{error!s:.200}"
            text = f"{self._url} cannot be reached: {reason}. The command is safe to repeat"
            raise NotEnrolledError(text, is_bad_input=False) from None
        if HTTPStatus.MULTIPLE_CHOICES <= response.status < HTTPStatus.BAD_REQUEST:
            raise NotEnrolledError(
                f"{self._url} redirects to {response.getheader('Location')!r:.200}; give the final address"
            )
        if response.status in (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED) and self._path != ENROLMENT_PATH:
            raise NotEnrolledError(
                f"{self._url} answers {response.status}; if that is a page's address, leave out its path"
            )
        if response.status >= HTTPStatus.BAD_REQUEST:
            may_pass = response.status == HTTPStatus.TOO_MANY_REQUESTS or response.status >= 500
            raise NotEnrolledError(f"the platform answers {response.status}{_detail(body)}", is_bad_input=not may_pass)
        try:
            enrolment = Enrolment.model_validate_json(body)
            BrokerSettings(host=enrolment.broker_host)
        except ValueError:
            raise NotEnrolledError(f"{self._url} does not answer like a flexclear platform") from None
        return enrolment


def _verifying(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise NotEnrolledError(f"{ca_file} is missing, or holds no certificate; give a PEM file") from None


def _detail(body: bytes) -> str:
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        return ": " + "".join(filter(str.isprintable, str(json.loads(body)["detail"])))[:300]
    return ""

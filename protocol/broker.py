"""Where the broker is, and how the two ends prove themselves to each other."""

import os
import re
import ssl
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from protocol.faults import Fault, InputError, collecting
from protocol.files import MIB, read_text
from protocol.settings import Settings

PLAIN_PORT = 1883
TLS_PORT = 8883

# OpenSSL's X509_V_ERR_ codes.
_NOT_YET_VALID, _EXPIRED = 9, 10
_OTHER_HOST = (62, 64)


class BrokerSettings(Settings):
    """With `tls`, the broker is always verified: against `ca_file`, or else against the system's authorities."""

    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=PLAIN_PORT, ge=1, le=65535)
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    tls: bool = Field(default=False, strict=True)
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None

    def relative_to(self, folder: Path) -> Self:
        """These settings with their relative paths taken from `folder`."""
        return self.model_copy(update={key: folder / value for key, value in self if isinstance(value, Path)})

    @model_validator(mode="before")
    @classmethod
    def _tls_has_its_own_port(cls, values: Any) -> Any:
        return {"port": TLS_PORT} | values if isinstance(values, dict) and values.get("tls") else values

    @field_validator("host")
    @classmethod
    def _host_is_bare(cls, host: str) -> str:
        if re.search(r"[/@\s\[]|^\.|\.\.", host) or host.count(":") == 1:
            raise ValueError(f"{host!r} is not a host; write only its name or address, and set port and tls beside it")
        return host

    @model_validator(mode="after")
    def _nothing_is_ignored(self) -> Self:
        if not self.tls and (self.ca_file or self.certificate_file or self.key_file):
            raise ValueError("certificates are only used with TLS; add tls = true")
        if (self.certificate_file is None) != (self.key_file is None):
            raise ValueError("certificate_file and key_file go together; give both, even if they are one file")
        if self.password is not None and self.password_file is not None:
            raise ValueError("there is both a password and a password_file; remove one")
        if self.username is None and (self.password is not None or self.password_file is not None):
            raise ValueError("a password needs a username; add it")
        return self


class Credentials(NamedTuple):
    password: str | None
    tls: ssl.SSLContext | None


def read_credentials(broker: BrokerSettings) -> Credentials:
    """Raises `InputError` with every file that is of no use."""
    faults: list[Fault] = []
    password = broker.password.get_secret_value() if broker.password else None
    context = None
    if broker.password_file:
        with collecting(faults):
            password = _read_password(broker.password_file)
    if broker.tls:
        # Verifies the chain and the host name, and speaks TLS 1.2 or later.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        with collecting(faults):
            if broker.ca_file:
                _load_certificates(context, broker.ca_file)
            else:
                _load_system_authorities(context)
        if broker.certificate_file and broker.key_file:
            with collecting(faults):
                _load_identity(context, broker.certificate_file, broker.key_file)
    if faults:
        raise InputError(faults)
    return Credentials(password, context)


def why_unverified(error: ssl.SSLCertVerificationError) -> str:
    """The cause, and what to do about it."""
    if error.verify_code in (_NOT_YET_VALID, _EXPIRED):
        fix = (
            f"this machine's clock says {datetime.now(UTC):%Y-%m-%d}. If that is wrong, as it can be without a "
            "real-time clock, let it reach a time server; otherwise the broker needs another certificate"
        )
    elif error.verify_code in _OTHER_HOST:
        fix = "set broker.host to a name that the certificate is for"
    else:
        fix = "set broker.ca_file to the authority that signed it"
    return f"{error.verify_message.rstrip('.')}: {fix}"


def _read_password(path: Path) -> str:
    lines = read_text(path, MIB).splitlines()
    if len(lines) != 1 or not lines[0]:
        raise InputError([Fault(path, "the file must hold the password on one line, and nothing else")])
    return lines[0]


def _load_system_authorities(context: ssl.SSLContext) -> None:
    paths = ssl.get_default_verify_paths()
    # From a folder of hashed names OpenSSL reads only the authority that it needs. The whole bundle costs 1.4 MB.
    if paths.capath and paths.openssl_cafile_env not in os.environ and any(Path(paths.capath).glob("????????.0")):
        context.load_verify_locations(capath=paths.capath)
    else:
        context.load_default_certs()


def _load_certificates(context: ssl.SSLContext, path: Path) -> None:
    _require_readable(path)
    try:
        context.load_verify_locations(path)
    except OSError:
        fault = Fault(path, "there is no certificate in it; give a PEM file, with -----BEGIN CERTIFICATE-----")
        raise InputError([fault]) from None


def _load_identity(context: ssl.SSLContext, certificate: Path, key: Path) -> None:
    def refuse_to_ask() -> NoReturn:
        raise InputError([Fault(key, "the key is encrypted; store it without a passphrase, with `openssl pkey`")])

    # OpenSSL does not say which of the two files it disliked, so the certificate is tried alone first.
    _load_certificates(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), certificate)
    _require_readable(key)
    try:
        context.load_cert_chain(certificate, key, refuse_to_ask)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            fault = Fault(key, f"this is not the key of {certificate}; give the one that it was issued for")
        elif error.reason in ("EE_KEY_TOO_SMALL", "CA_KEY_TOO_SMALL", "CA_MD_TOO_WEAK"):
            fault = Fault(certificate, f"the certificate is too weak ({error.reason}); have a new one issued")
        else:
            fault = Fault(key, "there is no private key in it; give the PEM key of the client certificate")
        raise InputError([fault]) from None


def _require_readable(path: Path) -> None:
    try:
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError([Fault(path, "the file is missing; create it or correct the path")]) from None
    except OSError as error:
        fault = Fault(path, f"the file cannot be read: {error.strerror}; check the path, its owner and its mode")
        raise InputError([fault]) from None

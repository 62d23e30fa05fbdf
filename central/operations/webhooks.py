"""Webhooks. Only the operator says where one goes, since the service can reach addresses that a party cannot."""

import base64
import secrets
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from central.market.party import Party, Role
from central.platform.platform import Platform
from central.platform.refusals import NotFoundError, RefusedError, own_name, require
from central.store.webhooks import SECRET_PREFIX, Webhook

_MAX_URL_CHARS = 1000


@dataclass(frozen=True)
class NewWebhook:
    party: str
    url: str
    secret: str


def set_webhook(platform: Platform, actor: Party, party: str, url: str) -> NewWebhook:
    """Each call makes a new secret, which is shown this once."""
    require(actor, Role.OPERATOR)
    host = _host_of(url)
    secret = SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    with platform.store.transaction():
        if platform.store.parties.named(party) is None:
            raise NotFoundError(f"there is no party {party!r:.60}")
        platform.store.webhooks.put(party, url, secret)
        # The path may hold a key.
        platform.audit(actor, "set webhook", party, host)
    return NewWebhook(party, url, secret)


def remove_webhook(platform: Platform, actor: Party, party: str) -> None:
    """What is still waiting is not sent."""
    require(actor, Role.OPERATOR)
    with platform.store.transaction():
        if not platform.store.webhooks.remove(party):
            raise NotFoundError(f"{party!r:.60} has no webhook")
        platform.audit(actor, "remove webhook", party)


def list_webhooks(platform: Platform, actor: Party, after: str = "", most: int = -1) -> list[Webhook]:
    return platform.store.webhooks.page(own_name(actor), after, most)


def _host_of(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        is_plain = url.isascii() and url.isprintable() and " " not in url and "#" not in url and "@" not in parts.netloc
        is_whole = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        if is_plain and is_whole and len(url) <= _MAX_URL_CHARS:
            return parts.netloc
    raise RefusedError(
        f"this is no address for a webhook; write it like https://example.org/notices, in at most {_MAX_URL_CHARS} "
        "ASCII characters, without a login or a #"
    )

"""Tokens: the operator issues them, and whoever holds one acts as its party."""

import hashlib
import re
import secrets
from dataclasses import dataclass, replace
from datetime import datetime

from central.formats.tables.table import parse_name
from central.market.party import Party, Role
from central.platform.platform import Platform
from central.platform.refusals import NotFoundError, RefusedError, own_name, require
from central.store.tokens import Token

# The prefix lets a secret scanner, and our own log, recognise a token.
_PREFIX, _RANDOM_BYTES = "fct_", 32
_SECRET = re.compile(rf"{_PREFIX}[A-Za-z0-9_-]{{43}}")


@dataclass(frozen=True)
class IssuedToken:
    """`secret` is shown this once; the store keeps only its digest."""

    id: int
    party: str
    label: str
    issued_at: datetime
    secret: str

    def __repr__(self) -> str:
        return f"IssuedToken(id={self.id}, party={self.party!r})"


def issue_token(platform: Platform, actor: Party, party: str, label: str = "") -> IssuedToken:
    """Not for the party itself: a stolen token could then outlive its revocation in another."""
    require(actor, Role.OPERATOR)
    try:
        label = parse_name(label.strip())
    except ValueError as error:
        raise RefusedError(f"the label will not do: {error}") from None
    secret = _PREFIX + secrets.token_urlsafe(_RANDOM_BYTES)
    with platform.store.transaction():
        if platform.store.parties.named(party) is None:
            raise NotFoundError(f"there is no party {party!r:.60}; add it first")
        token = platform.store.tokens.add(party, label, digest(secret), platform.clock.now())
        platform.audit(actor, "issue token", party, f"token {token.id} {label}".strip())
    return IssuedToken(token.id, party, label, token.issued_at, secret)


def authenticate(platform: Platform, secret: str) -> Party | None:
    """Asks the store each time, so that a revocation by any process holds at once."""
    return platform.store.tokens.holder(digest(secret)) if _SECRET.fullmatch(secret) else None


def list_tokens(platform: Platform, actor: Party, after: int = 0, most: int = -1) -> list[Token]:
    return platform.store.tokens.page(own_name(actor), after, most)


def revoke_token(platform: Platform, actor: Party, number: int) -> Token:
    """A party may revoke its own."""
    with platform.store.transaction():
        token = platform.store.tokens.numbered(number) if 0 < number < 2**63 else None
        if token is None or own_name(actor) not in (None, token.party):
            raise NotFoundError(f"there is no token {number}")
        if token.revoked_at is None:
            token = replace(token, revoked_at=(now := platform.clock.now()))
            platform.store.tokens.revoke(number, now)
            platform.audit(actor, "revoke token", token.party, f"token {number} {token.label}".strip())
    return token


def digest(secret: str) -> str:
    """256 random bits cannot be guessed, so a slow, salted hash would add nothing."""
    return hashlib.sha256(secret.encode()).hexdigest()

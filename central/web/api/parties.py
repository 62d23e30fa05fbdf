"""Routes for parties, their tokens and notices, and the audit trail."""

from operator import attrgetter

from central.market.party import Party, Role
from central.operations import parties, tokens
from central.operations.tokens import IssuedToken
from central.store.parties import AuditEntry, Notice
from central.store.tokens import Token
from central.web.api.routing import Actor, Form, Here, Text, new_router
from central.web.http.paging import Number, Page, Paged

router = new_router("parties")


class NewParty(Form):
    name: Text
    role: Role


class NewToken(Form):
    party: Text
    label: Text = ""


@router.get("/me")
def get_me(actor: Actor) -> Party:
    """Whose token this is."""
    return actor


@router.get("/parties")
def list_parties(platform: Here, actor: Actor, window: Paged) -> Page[Party]:
    return window.page(parties.list_parties(platform, actor, window.start(str, ""), window.most), attrgetter("name"))


@router.post("/parties", status_code=201)
def add_party(platform: Here, actor: Actor, new: NewParty) -> Party:
    """Safe to repeat."""
    return parties.add_party(platform, actor, new.name, new.role)


@router.get("/tokens")
def list_tokens(platform: Here, actor: Actor, window: Paged) -> Page[Token]:
    return window.page(tokens.list_tokens(platform, actor, window.start(Number, 0), window.most), attrgetter("id"))


@router.post("/tokens", status_code=201)
def issue_token(platform: Here, actor: Actor, new: NewToken) -> IssuedToken:
    """The secret is shown this once."""
    return tokens.issue_token(platform, actor, new.party, new.label)


@router.delete("/tokens/{id}")
def revoke_token(platform: Here, actor: Actor, id: Number) -> Token:
    """It holds from the next request on. A party may revoke its own."""
    return tokens.revoke_token(platform, actor, id)


@router.get("/notices")
def list_notices(platform: Here, actor: Actor, window: Paged) -> Page[Notice]:
    """Newest first."""
    return window.page(parties.list_notices(platform, actor, window.start(Number, None), window.most), attrgetter("id"))


@router.get("/audit")
def list_audit(platform: Here, actor: Actor, window: Paged) -> Page[AuditEntry]:
    """Newest first."""
    return window.page(parties.audit_trail(platform, actor, window.start(Number, None), window.most), attrgetter("id"))

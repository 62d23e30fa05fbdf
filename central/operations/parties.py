"""Parties, their notices, and the audit trail."""

from central.formats.tables.table import parse_name
from central.market.party import Party, Role
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, RefusedError, own_name, require
from central.store.parties import AuditEntry, Notice


def party_name(text: str) -> str:
    """Raises `ValueError`."""
    # A slash parts a provider from its offer, and brackets mark the service's own actors.
    if not (name := parse_name(text.strip())) or "/" in name or name.startswith("("):
        raise ValueError(f"{text!r:.40} cannot name a party; it must not be empty, hold a / or start with (")
    return name


def add_party(platform: Platform, actor: Party, name: str, role: Role) -> Party:
    require(actor, Role.OPERATOR)
    try:
        party = Party(party_name(name), role)
    except ValueError as error:
        raise RefusedError(str(error)) from None
    with platform.store.transaction():
        if (known := platform.store.parties.named(party.name)) is None:
            platform.store.parties.add(party)
            platform.audit(actor, "add party", party.name, role)
        elif known != party:
            raise ConflictError(f"{party.name!r} already has the role {known.role}; give the new party another name")
    return party


def list_parties(platform: Platform, actor: Party, after: str = "", most: int = -1) -> list[Party]:
    require(actor, Role.OPERATOR)
    return platform.store.parties.page(after, most)


def list_notices(platform: Platform, actor: Party, before: int | None = None, most: int = 100) -> list[Notice]:
    return platform.store.parties.notices(own_name(actor), before, most)


def audit_trail(platform: Platform, actor: Party, before: int | None = None, most: int = 100) -> list[AuditEntry]:
    require(actor, Role.OPERATOR)
    return platform.store.parties.audit_trail(before, most)

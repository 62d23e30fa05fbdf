"""Why an operation says no. A faulty file is an `InputError` instead. Either way nothing has been stored."""

from central.market.party import Party, Role


class RefusedError(Exception):
    """The text is for the person who asked."""


class ForbiddenError(RefusedError):
    """The role may not do this."""


class NotFoundError(RefusedError):
    """There is no such thing, or it is somebody else's; the two must look alike."""


class ConflictError(RefusedError):
    """Not in the present state, as after the gate has closed."""


class TooLargeError(RefusedError):
    pass


def require(actor: Party, *roles: Role) -> None:
    if actor.role not in roles:
        raise ForbiddenError(f"this is for the role {' or '.join(roles)}, and {actor.name!r} has the role {actor.role}")


def own_name(actor: Party) -> str | None:
    """What to narrow a list to: nothing for the operator, who sees all."""
    return None if actor.role is Role.OPERATOR else actor.name

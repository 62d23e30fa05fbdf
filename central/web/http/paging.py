"""Lists in pages. A cursor is the last item's key, so a page holds still while rows come and go."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json

from central.platform.refusals import RefusedError

ItemT = TypeVar("ItemT")
# A key that SQLite can hold.
Number = Annotated[int, Field(ge=0, lt=2**62)]


class Page(BaseModel, Generic[ItemT]):
    items: list[ItemT]
    next: str | None = Field(description="Pass it as `cursor` for the next page; null on the last.")


@dataclass(frozen=True)
class Window:
    cursor: str | None
    limit: int

    @property
    def most(self) -> int:
        """One more than is shown, to tell whether a page follows."""
        return self.limit + 1

    def start(self, kind: Any, first: object) -> Any:
        """The key in the cursor, which must be of this type, or else `first`."""
        if not self.cursor:
            return first
        try:
            return _adapter(kind).validate_json(base64.urlsafe_b64decode(self.cursor + "=="))
        except ValueError:
            raise RefusedError("this cursor is not from this list; pass a page's `next` as it is") from None

    def page(self, items: Sequence[ItemT], key: Callable[[ItemT], object]) -> Page[ItemT]:
        shown = list(items[: self.limit])
        if len(items) <= self.limit:
            return Page(items=shown, next=None)
        return Page(items=shown, next=base64.urlsafe_b64encode(to_json(key(shown[-1]))).decode().rstrip("="))


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


async def _window(
    cursor: Annotated[str | None, Query(description="The `next` of the page before.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Window:
    return Window(cursor, limit)


Paged = Annotated[Window, Depends(_window)]

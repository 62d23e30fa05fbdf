"""What the agent owes the owner: standing limits, recent blocks and opt-outs.

It is kept twice, in the store and in a file beside it, so that a damaged store still lets every device be restored.
"""

import logging
import os
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from edge_agent.devices.roles import Setting
from edge_agent.schedule.timekeeping import Mark, Timekeeper
from edge_agent.store.database import GatewayStore, StoreError

logger = logging.getLogger(__name__)

# The longest day, with an hour to spare. The pause needs only an asset's last block, which is always kept.
_BLOCKS_KEPT_S = 26 * 3600
_MAX_BLOCKS_PER_ASSET = 100
_ANCHOR_SAVED_EVERY_S = 86_400


@dataclass(frozen=True)
class Hold:
    """A device that the agent may have changed, and the setting that it owes that device."""

    asset: str
    frozen_device: str
    rated_w: float
    earlier: Setting
    since: Mark


@dataclass(frozen=True)
class LimitPeriod:
    """From before the first write until after the release was read back."""

    asset: str
    start: Mark
    end: Mark


@dataclass(frozen=True)
class OwnerOptOut:
    asset: str
    since: Mark
    lasts_s: float | None


@dataclass(frozen=True)
class Entries:
    revision: int = 0
    holds: tuple[Hold, ...] = ()
    blocks: tuple[LimitPeriod, ...] = ()
    opt_outs: tuple[OwnerOptOut, ...] = ()
    anchor: Mark | None = None
    # When both copies were found unreadable.
    lost_at: Mark | None = None


_JSON = TypeAdapter(Entries)


def ledger_path(store: Path) -> Path:
    return store.with_name(f"{store.name}.ledger")


class SafetyState:
    """A change holds in memory even if it cannot be saved; `tick` then tries again. Any thread may use it."""

    def __init__(self, store: GatewayStore, path: Path | None, time: Timekeeper) -> None:
        self._store = store
        self._path = path
        self._time = time
        self._changing, self._saving = threading.Lock(), threading.Lock()
        self._saved_revision = -1
        self.entries = self._read()
        time.resume(self.entries.anchor)

    def begin(self, asset: str, frozen_device: str, rated_w: float, earlier: Setting) -> Hold:
        """Raises `StoreError`, and then holds nothing, unless both copies have it."""
        hold = Hold(asset, frozen_device, rated_w, earlier, self._time.mark())
        if not self._change(lambda old: replace(old, holds=(*old.holds, hold))):
            self._change(lambda old: replace(old, holds=_without(old.holds, hold)))
            raise StoreError(self._store.fault)
        return hold

    def end(self, hold: Hold, asset: str) -> None:
        """`asset` is the name that the device has now."""
        block = LimitPeriod(asset, hold.since, self._time.mark())
        self._change(lambda old: replace(old, holds=_without(old.holds, hold), blocks=(*old.blocks, block)))

    def opt_out(self, assets: Iterable[str], lasts_s: float | None, meanwhile: Callable[[], None]) -> bool:
        """Whether it was saved. `meanwhile` runs as soon as it holds, since the disk may be slow."""
        new = {asset: OwnerOptOut(asset, self._time.mark(), lasts_s) for asset in assets}
        with self._changing:
            kept = (each for each in self.entries.opt_outs if each.asset not in new)
            self.entries = replace(self.entries, opt_outs=(*kept, *new.values()))
        meanwhile()
        return self._change(lambda old: old)

    def opt_in(self, assets: Iterable[str]) -> bool:
        names = set(assets)
        return self._change(lambda old: replace(old, opt_outs=tuple(o for o in old.opt_outs if o.asset not in names)))

    def tick(self) -> None:
        """Saves what could not be saved, and dates the entries once the time is known."""
        kept, anchor = self.entries.anchor, self._time.anchor
        if self._saved_revision < self.entries.revision or _is_outdated(kept, anchor):
            self._change(lambda old: old)

    def _change(self, change: Callable[[Entries], Entries]) -> bool:
        with self._changing:
            self.entries = self._tidied(change(self.entries))
            revision = self.entries.revision
        # Assets that start together share one write: whoever comes first saves what the others have added.
        with self._saving:
            if self._saved_revision < revision:
                self._save(self.entries)
            return self._saved_revision >= revision

    def _tidied(self, entries: Entries) -> Entries:
        dated, now_s = self._time.dated, self._time.monotonic_s()
        by_asset: dict[str, list[LimitPeriod]] = {}
        for block in entries.blocks:
            by_asset.setdefault(block.asset, []).append(LimitPeriod(block.asset, dated(block.start), dated(block.end)))
        blocks: list[LimitPeriod] = []
        for own in by_asset.values():
            recent = [each for each in own[:-1] if now_s - self._time.monotonic_of(each.end) < _BLOCKS_KEPT_S]
            if len(recent) > _MAX_BLOCKS_PER_ASSET:
                recent[:2] = [replace(recent[0], end=recent[1].end)]
            blocks += [*recent, own[-1]]
        return replace(
            entries,
            revision=entries.revision + 1,
            blocks=tuple(blocks),
            opt_outs=tuple(replace(each, since=dated(each.since)) for each in entries.opt_outs),
            anchor=self._time.anchor,
            lost_at=entries.lost_at and dated(entries.lost_at),
        )

    def _save(self, entries: Entries) -> None:
        data, is_saved = _JSON.dump_json(entries), True
        try:
            if self._path is not None:
                _replace_file(self._path, data)
        except OSError as error:
            self._store.failed(f"{self._path} cannot be written: {error.strerror}")
            is_saved = False
        with suppress(StoreError):
            self._store.replace_ledger(data)
            if is_saved:
                self._saved_revision = entries.revision

    def _read(self) -> Entries:
        copies: list[Entries] = []
        with suppress(StoreError, ValueError):
            copies += map(_JSON.validate_json, self._store.ledger())
        if self._path is not None and os.path.lexists(self._path):
            with suppress(OSError, ValueError):
                copies.append(_JSON.validate_json(self._path.read_bytes()))
            if not copies:
                logger.error("the record of earlier limits is unreadable; check each inverter's limit by hand")
                return Entries(lost_at=self._time.mark())
        return max(copies, key=lambda entries: entries.revision, default=Entries())


def _without(holds: tuple[Hold, ...], hold: Hold) -> tuple[Hold, ...]:
    return tuple(each for each in holds if each is not hold)


def _is_outdated(kept: Mark | None, anchor: Mark | None) -> bool:
    if kept is None or anchor is None or kept.time_s is None or anchor.time_s is None:
        return kept != anchor
    passed_s = anchor.monotonic_s - kept.monotonic_s
    return (
        kept.boot != anchor.boot or passed_s > _ANCHOR_SAVED_EVERY_S or abs(anchor.time_s - kept.time_s - passed_s) > 5
    )


def _replace_file(path: Path, data: bytes) -> None:
    new = path.with_name(f"{path.name}.new")
    with new.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    # The folder is not synced: if a power cut undoes the renaming, the store has the later revision.
    new.replace(path)

"""The link file: who this process is, where the broker is, and whose signatures it believes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

from nacl.signing import SigningKey, VerifyKey
from pydantic import AfterValidator, Field, model_validator

from central.market.areas import Terms
from protocol.broker import BrokerSettings
from protocol.faults import Fault, InputError, collecting, did_you_mean
from protocol.keys import canonical_public_key, parse_public_key, public_key_text, read_key_file
from protocol.settings import Settings, read_settings

_PublicKey = Annotated[str, AfterValidator(canonical_public_key)]


class AreaLinkSettings(Settings):
    area: str | None = None
    key_file: Path
    deadline_s: Annotated[float, Field(ge=2, le=86_400, strict=True)] = 300
    coordinator_key: _PublicKey | None = None
    area_keys: dict[str, _PublicKey] | None = None
    broker: BrokerSettings = BrokerSettings()

    @model_validator(mode="after")
    def _has_one_role(self) -> Self:
        given = [value is not None for value in (self.area, self.coordinator_key, self.area_keys)]
        if given not in ([True, True, False], [False, False, True]):
            raise ValueError("give area and coordinator_key for an area, or only [area_keys] for the coordinator")
        return self


@dataclass(frozen=True)
class LinkIdentity:
    """The coordinator has no `area`. `peer_keys` has, by area, the key of the other end of that area's topics."""

    area: str | None
    key: SigningKey
    peer_keys: Mapping[str, VerifyKey]
    deadline_s: float
    broker: BrokerSettings


def read_party(path: Path, terms: Terms) -> LinkIdentity:
    """Raises `InputError`."""
    link = read_settings(path, AreaLinkSettings)
    peers = (
        {link.area: link.coordinator_key} if link.area is not None and link.coordinator_key else link.area_keys or {}
    )
    faults = [
        Fault(path, f"no tie in ties.csv reaches an area {name!r:.70}{did_you_mean(name, terms.areas)}")
        for name in peers
        if name not in terms.areas
    ]
    if link.area is None:
        faults += (Fault(path, f"[area_keys] lacks {name}; add its key") for name in terms.areas if name not in peers)
    with collecting(faults):
        key = read_key_file(path.parent / link.key_file)
        if len({public_key_text(key), *peers.values()}) <= len(peers):
            faults.append(Fault(path, "two parties have the same key; each makes its own with 'flexclear areas-key'"))
    if faults:
        raise InputError(faults)
    peer_keys = {name: parse_public_key(text) for name, text in peers.items()}
    return LinkIdentity(link.area, key, peer_keys, link.deadline_s, link.broker.relative_to(path.parent))

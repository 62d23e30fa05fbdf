"""Finds out, by reading only, what is at an address."""

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field

from edge_agent.devices.address import DeviceAddress
from edge_agent.devices.meter import RegisterMeter
from edge_agent.devices.modbus.endpoint import NoConnectionError
from edge_agent.devices.modbus.unit import ModbusRefusalError, Unit
from edge_agent.devices.profile import LinkHints, Profile, SunSpec, profile_of_maker
from edge_agent.devices.registers import Register
from edge_agent.devices.roles import DeviceError, Measurement, UnreachableError
from edge_agent.devices.settings import DeviceSettings
from edge_agent.devices.site import Site
from edge_agent.devices.sunspec.battery import FULL_POWER_W, STORAGE
from edge_agent.devices.sunspec.meter import INVERTERS, METERS, SunSpecMeter, nameplate_w
from edge_agent.devices.sunspec.models import NoSunSpecError, SunSpecMap

USUAL_UNITS = (1, 126, 71, 3, 200, 2)
# In no map that we know. A device that answers here answers anywhere, so its zeros prove nothing.
_NOWHERE = 0xD5F0


@dataclass
class ProbeResult:
    """`None` is unknown. `profiles` fit the device, the likeliest first."""

    unit: int
    manufacturer: str | None = None
    model: str | None = None
    power_w: float | None = None
    energy_wh: float | None = None
    rated_w: float | None = None
    profiles: list[str] = field(default_factory=list)
    limiting_profiles: list[str] = field(default_factory=list)
    sunspec_models: list[int] = field(default_factory=list)
    battery_w: float | None = None
    remarks: list[str] = field(default_factory=list)

    @property
    def can_limit(self) -> bool:
        return bool(self.limiting_profiles)


def recognise(address: DeviceAddress, units: Sequence[int], profiles: Mapping[str, Profile]) -> ProbeResult:
    """The first of these units that is recognised, or else the first that answers. Raises `DeviceError`."""
    unknown: list[ProbeResult] = []
    failures: list[DeviceError] = []
    # Some devices ignore whatever comes right after connecting, so a silent first unit gets a second chance.
    patient = LinkHints(connect_wait_s=max(profile.link.connect_wait_s for profile in profiles.values()))
    with closing(Site(read_only=True)) as site:
        for attempt, unit_id in enumerate([*units, units[0]]):
            if (is_last := attempt == len(units)) and (unknown or address.serial_port):
                break
            place = address.model_copy(update={"unit": unit_id})
            try:
                finding = _Inspection(site, place, patient if is_last else LinkHints(), profiles).run()
            except NoConnectionError:
                raise
            except DeviceError as error:
                failures.append(error)
                continue
            if finding.profiles:
                return finding
            unknown.append(finding)
    if unknown:
        return unknown[0]
    if wrong := next((error for error in failures if not isinstance(error, UnreachableError)), None):
        raise wrong
    if len(units) == 1 or len(set(map(str, failures))) == 1:
        raise failures[0]
    raise UnreachableError(f"at {address.endpoint} does not answer as any of the units {', '.join(map(str, units))}")


class _Inspection:
    def __init__(self, site: Site, address: DeviceAddress, link: LinkHints, profiles: Mapping[str, Profile]) -> None:
        self._site = site
        self._address = address
        self._profiles = profiles
        self._unit = site.unit(address, link)
        self._found = ProbeResult(address.unit)

    def run(self) -> ProbeResult:
        models = SunSpecMap(self._unit)
        try:
            self._found.sunspec_models = [model.id for model in models.models()]
        except (NoSunSpecError, ModbusRefusalError):
            self._try_makers_maps()
        else:
            self._read_sunspec(models)
        return self._found

    def _read_sunspec(self, models: SunSpecMap) -> None:
        found = self._found
        manufacturer, model = models.names()
        found.manufacturer, found.model = manufacturer or None, model or None
        inverter = profile_of_maker(manufacturer, "inverter")
        is_inverter, has_meter = bool(models.find(INVERTERS)), bool(models.find(METERS))
        if is_inverter:
            self._note(SunSpecMeter(models, SunSpec(role="inverter")).measure())
            found.rated_w = nameplate_w(models)
            names = [inverter, "sunspec"] if inverter else ["sunspec"]
            found.profiles = [next((name for name in names if self._try_limiter(name)), names[0])]
            found.rated_w = found.rated_w or self._rating_w(self._profiles[found.profiles[0]])
        elif has_meter:
            self._note(SunSpecMeter(models, SunSpec(role="meter")).measure())
        if has_meter:
            found.profiles.append(profile_of_maker(manufacturer, "meter") or "sunspec-meter")
        # Many inverters list model 124 and implement none of it.
        for storage in models.find({STORAGE})[:1]:
            found.battery_w = models.read(storage, [FULL_POWER_W]).value(FULL_POWER_W) or None
            if found.battery_w and self._try_limiter("sunspec-battery"):
                found.profiles.append("sunspec-battery")

    def _try_makers_maps(self) -> None:
        found = self._found
        is_strict = not any(self._answers(Register(address=_NOWHERE, table=table)) for table in ("holding", "input"))
        seen = {name: fit for name, profile in self._profiles.items() if (fit := self._fit(profile, is_strict))}
        found.profiles = sorted(seen, key=lambda name: (not seen[name].power_w, -len(self._profiles[name].clues)))
        if not found.profiles:
            self._try_coils(is_strict)
            return
        best = self._profiles[found.profiles[0]]
        if all(self._profiles[name].manufacturer == best.manufacturer for name in seen):
            found.manufacturer, found.model = best.manufacturer, best.model if len(seen) == 1 else None
        self._note(seen[found.profiles[0]])
        found.rated_w = self._rating_w(best)
        if best.limits:
            self._try_limiter(found.profiles[0])
        found.remarks.append("Recognised by plausible register values only; compare it with the nameplate.")
        for name in found.profiles[1:]:
            power_w = seen[name].power_w
            found.remarks.append(f"The profile {name} fits too" + ("." if power_w is None else f": {power_w:g} W."))

    def _try_coils(self, is_strict: bool) -> None:
        with suppress(DeviceError):
            if any(self._unit.read_coils(0, 2)) or is_strict:
                self._found.profiles = [name for name, profile in self._profiles.items() if profile.relay]
                self._found.limiting_profiles = self._found.profiles[:]
                self._found.remarks.append("It has coils, as a relay board does. Their wiring cannot be read.")

    def _fit(self, profile: Profile, is_strict: bool) -> Measurement | None:
        """What the device measures by this profile, if all of its clues hold."""
        unit, values = self._unit_for(profile), []
        try:
            for clue in profile.clues:
                if (value := unit.read(clue)) is None or not clue.lowest <= value <= clue.highest:
                    return None
                values.append(value)
            if not values or not (is_strict or any(values)):
                return None
            return RegisterMeter(unit, profile.measure).measure() if profile.measure else Measurement(None)
        except DeviceError:
            return None

    def _try_limiter(self, name: str) -> bool:
        values = self._address.model_dump() | {"profile": name}
        limit = self._profiles[name].limit
        if limit and limit.needs_inverter_kw:
            values["inverter_kw"] = 1  # any rating serves to read the setting
        settings = DeviceSettings.model_validate(values, context={"profiles": self._profiles})
        try:
            self._site.limiter(settings, rated_w=1).own_setting()
        except DeviceError as error:
            self._found.remarks.append(f"It cannot be limited with the profile {name}: the device {error}.")
            return False
        self._found.limiting_profiles.append(name)
        return True

    def _rating_w(self, profile: Profile) -> float | None:
        with suppress(DeviceError):
            if profile.limit and profile.limit.rating_w:
                return self._unit_for(profile).read(profile.limit.rating_w) or None
        return None

    def _answers(self, register: Register) -> bool:
        try:
            self._unit.read_registers(register.address, 2, register.table)
        except DeviceError:
            return False
        return True

    def _unit_for(self, profile: Profile) -> Unit:
        return self._site.unit(self._address, profile.link.model_copy(update={"connect_wait_s": 0}))

    def _note(self, seen: Measurement) -> None:
        self._found.power_w, self._found.energy_wh = seen.power_w, seen.energy_wh

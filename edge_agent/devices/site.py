"""Builds drivers from their settings, and gives those at one endpoint the same connection."""

import math
import threading

from edge_agent.devices.address import DeviceAddress
from edge_agent.devices.meter import RegisterMeter, RegisterThermometer, ReversedMeter
from edge_agent.devices.modbus.endpoint import Endpoint
from edge_agent.devices.modbus.turns import Rank
from edge_agent.devices.modbus.unit import Unit
from edge_agent.devices.profile import LinkHints
from edge_agent.devices.register_limit import RegisterLimiter
from edge_agent.devices.relay import RelayLimiter
from edge_agent.devices.roles import Limiter, Meter, Thermometer
from edge_agent.devices.settings import DeviceSettings, MeterSettings, ProfiledAddress, ThermometerSettings
from edge_agent.devices.sunspec.battery import SunSpecBattery
from edge_agent.devices.sunspec.inverter import SunSpecInverter
from edge_agent.devices.sunspec.meter import SunSpecMeter
from edge_agent.devices.sunspec.models import SunSpecMap


class Site:
    """Nothing here touches the network, so a device that is off cannot hinder the start.

    Each driver is for one thread at a time; different drivers may run at once.
    """

    def __init__(self, read_only: bool = False) -> None:
        self._read_only = read_only
        self._lock = threading.Lock()
        self._endpoints: dict[str, Endpoint] = {}

    def limiter(self, settings: DeviceSettings, rated_w: float) -> Limiter:
        profile, unit = settings.loaded_profile, self._unit(settings, Rank.CONTROL)
        inverter_w = settings.inverter_kw * 1e3 if settings.inverter_kw else None
        if profile.relay:
            pulse_address = profile.relay.pulse_address if settings.timed_pulse else None
            return RelayLimiter(unit, settings.wiring(rated_w), settings.abilities(rated_w).actions[0], pulse_address)
        if profile.limit:
            return RegisterLimiter(unit, profile, profile.limit, inverter_w)
        assert profile.sunspec
        if profile.sunspec.role == "battery":
            return SunSpecBattery(unit, profile, profile.sunspec)
        unseen_cap_w = math.inf if settings.installer_cap_kw is None else settings.installer_cap_kw * 1e3
        return SunSpecInverter(unit, profile, profile.sunspec, inverter_w, unseen_cap_w)

    def meter(self, settings: MeterSettings | DeviceSettings) -> Meter:
        profile, unit = settings.loaded_profile, self._unit(settings, Rank.SAMPLE)
        meter: Meter
        if profile.measure:
            meter = RegisterMeter(unit, profile.measure)
        elif profile.sunspec and profile.measures:
            position = settings.position if isinstance(settings, MeterSettings) else 1
            meter = SunSpecMeter(SunSpecMap(unit), profile.sunspec, position)
        else:
            raise ValueError(f"the profile {settings.profile!r} measures nothing")
        return ReversedMeter(meter) if isinstance(settings, MeterSettings) and settings.reversed else meter

    def thermometer(self, settings: ThermometerSettings) -> Thermometer:
        register = settings.loaded_profile.temperature_c
        assert register
        return RegisterThermometer(self._unit(settings, Rank.SAMPLE), register)

    def close(self) -> None:
        """For good: the drivers raise `UnreachableError` from now on."""
        with self._lock:
            for endpoint in self._endpoints.values():
                endpoint.close()

    def unit(self, address: DeviceAddress, link: LinkHints, rank: Rank = Rank.SAMPLE) -> Unit:
        with self._lock:
            if (endpoint := self._endpoints.get(name := address.endpoint)) is None:
                endpoint = self._endpoints[name] = Endpoint(address, read_only=self._read_only)
            endpoint.connect_wait_s = max(endpoint.connect_wait_s, link.connect_wait_s)
        return Unit(endpoint, address.unit, link.model_copy(update={"timeout_s": address.timeout_s}), rank)

    def _unit(self, settings: ProfiledAddress, rank: Rank) -> Unit:
        return self.unit(settings, settings.loaded_profile.link, rank)

"""Builds drivers from their settings, and gives those at one address the same connection."""

from edge_agent.devices.meter import RegisterMeter
from edge_agent.devices.modbus import Endpoint, Unit
from edge_agent.devices.profile import RelayProfile, SunSpecProfile
from edge_agent.devices.relay import SgReadyRelay
from edge_agent.devices.roles import Limiter, Meter
from edge_agent.devices.settings import Address, DeviceSettings, MeterSettings
from edge_agent.devices.sunspec import SunSpecInverter


class Site:
    """Nothing here touches the network, so a device that is off cannot hinder the start."""

    def __init__(self) -> None:
        self._endpoints: dict[tuple[str, int], Endpoint] = {}

    def endpoint(self, address: Address) -> Endpoint:
        key = (address.host, address.port)
        if key not in self._endpoints:
            self._endpoints[key] = Endpoint(*key)
        return self._endpoints[key]

    def limiter(self, settings: DeviceSettings) -> Limiter:
        match settings.loaded_profile:
            case SunSpecProfile() as profile:
                return SunSpecInverter(self._unit(settings), profile)
            case RelayProfile() as profile:
                return SgReadyRelay(self._unit(settings), profile, settings.coils)

    def meter(self, settings: MeterSettings | DeviceSettings) -> Meter:
        if isinstance(settings, MeterSettings):
            return RegisterMeter(self._unit(settings), settings.loaded_profile)
        if isinstance(profile := settings.loaded_profile, SunSpecProfile):
            return SunSpecInverter(self._unit(settings), profile)
        raise ValueError(f"the profile {settings.profile!r} measures nothing")

    def close(self) -> None:
        for endpoint in self._endpoints.values():
            endpoint.close()

    def _unit(self, address: Address) -> Unit:
        return Unit(self.endpoint(address), address.unit)

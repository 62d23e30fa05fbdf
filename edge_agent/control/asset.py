"""One asset at work: its guard, its control loop and its measuring."""

from edge_agent.config.settings import AgentConfig, AssetSettings
from edge_agent.control.control_loop import ControlledDevice, Controller
from edge_agent.control.dry_run import PretendLimiter
from edge_agent.control.guard import Guard
from edge_agent.control.repeating import Loop, ticks_per_step
from edge_agent.devices.site import Site
from edge_agent.metering.sampling import Sampler, TemperatureWatch
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.schedule.timetable import Timetable
from edge_agent.store.database import GatewayStore
from edge_agent.store.safety_state import Hold, SafetyState
from protocol.messages import AssetStatus, CallLimits

_TEMPERATURE_INTERVAL_S = 60.0


class AssetRuntime:
    """Its device, meter and thermometer each have a loop of their own, so one that hangs holds up no other."""

    def __init__(
        self,
        config: AgentConfig,
        settings: AssetSettings,
        site: Site,
        timetable: Timetable,
        hold: Hold | None,
        ledger: SafetyState,
        store: GatewayStore,
        time: Timekeeper,
        *,
        dry_run: bool = False,
    ) -> None:
        self.settings = settings
        name, rated_w, timing = settings.name, settings.rated_w, config.timing
        self._abilities = settings.abilities
        self._call_limits = CallLimits.model_validate(settings.owner_limits.model_dump())
        self.loops: list[Loop] = []

        self._temperature = None
        if settings.thermometer:
            interval_s = max(_TEMPERATURE_INTERVAL_S, timing.sample_interval_s)
            self._temperature = TemperatureWatch(name, site.thermometer(settings.thermometer), interval_s, time)
            self.loops.append(Loop(f"the temperature of {name}", self._temperature.tick, time, interval_s))
        self.guard = Guard(config, settings, timetable, ledger, store, time, self.temperature_c)

        self.sampler: Sampler = Sampler(
            name,
            rated_w,
            site.meter(settings.meter or settings.device),
            lambda: (self.controller.applied_w, self.controller.take_shortfall()),
            ticks_per_step(timing.sample_interval_s),
            time,
        )
        # Centred, so that no sample coincides with the switching at a quarter hour's start.
        self.loops.append(Loop(f"measuring {name}", self.sampler.tick, time, timing.sample_interval_s, centred=True))

        self.limiter = limiter = site.limiter(settings.device, rated_w)
        subject = ControlledDevice(
            name,
            settings.device.freeze(),
            rated_w,
            settings.device.abilities(rated_w),
            PretendLimiter(limiter) if dry_run else limiter,
            ends_unknown_block=settings.kind.rules.ends_unknown_block or settings.device.ripple_control is not None,
        )
        self.controller: Controller = Controller(
            subject, self.guard.rule, lambda: None if dry_run else self.sampler.latest, hold, ledger, time
        )
        self.control_loop = Loop(f"switching {name}", self.controller.tick, time, timing.control_interval_s)
        self.loops.append(self.control_loop)

    def temperature_c(self) -> float | None:
        return self._temperature.temperature_c() if self._temperature else None

    def read_temperature(self) -> None:
        if self._temperature:
            self._temperature.tick()

    def status(self) -> AssetStatus:
        return AssetStatus(
            asset=self.settings.name,
            rated_w=round(self.settings.rated_w),
            actions=self._abilities.actions,
            levels_w=self._abilities.levels_w,
            lowest_w=self._abilities.lowest_w,
            quiet_hours=self.settings.limits.quiet_hours,
            limits=self._call_limits,
            unavailable=self.guard.unavailable() or self.controller.trouble.lasting or self.sampler.trouble.lasting,
            shortfall=self.controller.shortfall,
        )

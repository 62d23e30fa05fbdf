"""The invented village's day: the agents learn, the grid operator finds two overloads, and the market relieves them."""

from collections.abc import Mapping
from pathlib import Path

from central.assets.units import Floats
from central.demo.market import DemoPlatform
from central.demo.running import ANSWER_TIMEOUT_S, Running
from central.demo.scenario import GRID_OPERATOR, PROVIDER
from central.demo.village import case_files, place
from central.demo.village.outcome import measure_outcome
from central.demo.village.place import BATTERY, DAY, DEVICES
from central.demo.village.report import closing_lines, report_page
from central.platform.platform import Platform
from central.server.init import OPERATOR


class VillageDay:
    setting = place.SETTING

    def __init__(self) -> None:
        # Those that the demand was derived from.
        self._baselines_kw: dict[str, Floats] = {}

    def furnish(self, market: DemoPlatform, work: Path) -> None:
        market.upload(OPERATOR, "assets", case_files.assets_file())
        market.upload(OPERATOR, "weather", case_files.weather_file())
        market.upload(GRID_OPERATOR, "effectivity", case_files.effectivity_file())
        market.upload(PROVIDER, f"days/{DAY.date}/offers?name={BATTERY}.csv", case_files.battery_offer_file())

    def play(self, running: Running) -> None:
        def all_reported() -> bool:
            return len({asset for asset, _ in running.store.metering.baselines_kw(DAY)}) == len(DEVICES)

        running.say("The agents watch their devices for a day")
        running.wait_until(place.BASELINES_DUE)
        running.wait_for(all_reported, ANSWER_TIMEOUT_S)
        reported_kw = case_files.whole_baselines_kw(running.store.metering.baselines_kw(DAY))
        self._baselines_kw = case_files.without_cycles(reported_kw)
        running.say("Their baselines show two overloads tomorrow; the grid operator uploads its demand")
        running.market.upload(GRID_OPERATOR, "demand", case_files.demand_file(self._baselines_kw))
        running.await_calls()
        for moment, text in (
            (place.NOON, "Noon: PV plants are capped"),
            (place.EVENING, "Evening: heat pumps take turns to pause"),
        ):
            running.wait_until(moment)
            running.say(text)

    def results(self, platform: Platform) -> tuple[str, Mapping[str, object], list[str]]:
        outcome = measure_outcome(platform.store, self._baselines_kw)
        return report_page(outcome), outcome.calls.summary(), closing_lines(outcome)

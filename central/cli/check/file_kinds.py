"""What kind of input a file holds: by its name, and else by its header or its keys."""

import tomllib
from collections.abc import Collection
from contextlib import suppress
from enum import Enum
from pathlib import Path

from central.formats.document import Document
from central.formats.metering import meter_columns
from central.formats.tables.reader import columns_among
from protocol.faults import Fault, InputError
from protocol.files import read_text
from protocol.settings import MAX_SETTINGS_BYTES

# What a meter portal calls its values, even unclearly, marks meter data; its own reader then says what to mend.
_ALIASES = dict.fromkeys(meter_columns.UNCLEAR, "energy_kwh") | meter_columns.ALIASES


class FileKind(Enum):
    """In words, its usual name, and the columns or keys that give it away. Of equal matches the first counts."""

    OFFERS = "schedule offers", "offers.csv", "time power+ power- price+ price- energy+ energy- baseline offer node"
    EFFECTIVITY = "effectivities", "effectivity.csv", "node grid_part_name grid_component_name effectivity step_index"
    ASSETS = "assets", "assets.csv", "asset gateway node kind rated_kw price"
    BASELINES = "baselines of assets", "baselines.csv", "asset step_index power_kw"
    READINGS = "past readings of assets", "readings.csv", "asset time power_kw"
    WEATHER = "weather", "weather.csv", "time temperature_c temperature temp_air ghi_w_m2 ghi wind_m_s wind_speed"
    METER_DATA = (
        "meter data",
        "meter_data.csv",
        " ".join(meter_columns.COLUMNS),
    )
    PROFILES = "profiles of a grid", "profiles.csv", "time element node bus power_kw reactive_kvar"
    BIDS = "a book's bids", "bids.csv", "bid_id side bus direction period quantity_mwh price_eur_mwh"
    SET_POINTS = "set points", "setpoints.csv", "period bus injection_mw"
    BUSES = "a network's buses", "buses.csv", "bus is_slack base_kv"
    LINES = "a network's lines", "lines.csv", "line from_bus to_bus x_pu"
    TIES = "ties between areas", "ties.csv", "line from_bus to_bus x_pu from_area to_area"
    STEPS = "the steps of several areas", "steps.csv", "step_index wholesale_eur_mwh imbalance_kw"
    AGENTS = "an area's agents", "agents.csv", "agent kind bus max_kw"
    AREA_BIDS = "an area's bids", "bids.csv", "agent step_index up_eur_mwh down_eur_mwh"
    AREA_SET_POINTS = "an area's set points", "setpoints.csv", "step_index bus injection_kw"
    REPLAY_OFFERS = "a replay's offers", "offers.csv", "provider offer node direction start end max_kw price_eur_mwh"
    PREQUALIFICATIONS = "a replay's prequalifications", "prequalifications.csv", "provider node"

    DEMAND = "demand", "demand.json", "from_datetime to_datetime current_problems voltage_problems"
    OUTLOOK = "an outlook", "outlook.json", "issued_at quarter_hours"
    GRID = "a pandapower network", "grid.json", "_module _class _object bus line"
    RESULT = "a result", "result.json", "format status mode method cost_eur welfare_eur"

    MARKET = (
        "a market's settings",
        "market.toml",
        "timezone under_penalty over_penalty max_price max_cost_per_step curtailment_weight pooling",
    )
    PLATFORM = (
        "a platform's settings",
        "platform.toml",
        "market timetable clearing watch broker http settlement weather retention traffic_light live webhooks",
    )
    BOOK = "a book's settings", "book.toml", "period_min least_trade_kw derived_requests"
    AREAS = "the areas' settings", "areas.toml", "day timezone reserve_ratio_up reserve_ratio_down shortage_eur_mwh"
    LINK = "a link file", "link.toml", "area key_file deadline_s coordinator_key area_keys broker"
    REPLAY = "a replay's settings", "replay.toml", "day method spare_renewables limits market"
    MEASURES = "a grid operator's own measures", "measures.toml", "tap_changer reactive_power active_power"
    GATEWAY = "a gateway's settings", "agent.toml", "gateway key_file store centre_public_key broker timing assets"

    def __init__(self, words: str, usual_name: str, signs: str) -> None:
        self.words, self.usual_name, self.signs = words, Path(usual_name), frozenset(signs.split())


def file_kind(path: Path) -> FileKind:
    """Raises `InputError`."""
    suffix = path.suffix.lower() if path.suffix.lower() in (".json", ".toml") else ".csv"
    kinds = [kind for kind in FileKind if kind.usual_name.suffix == suffix]
    if suffix == ".csv" and path.resolve().parent.name == "offers":
        return FileKind.OFFERS
    # Providers call their meter data readings too.
    named = [kind for kind in kinds if kind.usual_name.stem == path.stem.lower() and kind is not FileKind.READINGS]
    if len(named) == 1:
        return named[0]
    if suffix == ".csv":
        found = columns_among(path, sorted({sign for kind in kinds for sign in kind.signs}), _ALIASES)
    else:
        found = set(Document(path).root if suffix == ".json" else _toml_keys(path))
    best = max(named or kinds, key=lambda kind: (len(kind.signs & found), kind.signs <= found))
    # One column, like `time`, could be any table's.
    if named or len(best.signs & found) >= (2 if suffix == ".csv" else 1):
        return best
    usual = ", ".join(dict.fromkeys(kind.usual_name.name for kind in kinds))
    raise InputError([Fault(path, f"neither its name nor its contents tell what this is; name it one of {usual}")])


def _toml_keys(path: Path) -> Collection[str]:
    text = read_text(path, MAX_SETTINGS_BYTES)
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text).keys()
    # Not valid, which the kind's own reader says with the line.
    return {line.partition("=")[0].strip("[] \t") for line in text.splitlines()}

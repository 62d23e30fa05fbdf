"""Each part of the public surface, read from the code. All take a scratch folder."""

import csv
import inspect
import json
import re
import typing
from enum import EnumType

import typer

import flexclear
from central import cli
from central.areas import channel, link_file
from central.areas import messages as area_messages
from central.formats.areas.case import AreaSettings
from central.formats.statement import statement_text
from central.formats.trading.book import BookSettings
from central.grid.green.measures import Means
from central.market.settings import MarketSettings
from central.platform.platform import Platform
from central.platform.settings import PlatformSettings
from central.server.init import init_platform
from central.studies.replay.day_folder import ReplaySettings
from central.web.api.app import create_app
from central.web.pages import PAGES
from edge_agent.cli import app as edge_cli
from edge_agent.config.settings import AgentConfig
from edge_agent.devices.profile import Profile
from edge_agent.simulator.settings import SimulatorSettings
from protocol import envelope
from protocol import messages as gateway_messages
from protocol.faults import Fault
from tests.samples.stored import FIRST
from tests.support import ROOT
from tests.support.commands import in_process
from tests.surface import schemas
from tests.surface.promises import ALWAYS, REQUIRED, WITHIN, of_schema, of_values

PYTHON_PAGE = ROOT / "docs/reference/python.md"
SETTINGS = {
    "market.toml": MarketSettings,
    "platform.toml": PlatformSettings,
    "book.toml": BookSettings,
    "areas.toml": AreaSettings,
    "link.toml": link_file.AreaLinkSettings,
    "replay.toml": ReplaySettings,
    "measures.toml": Means,
    "agent.toml": AgentConfig,
    "profile.toml": Profile,
    "simulator.toml": SimulatorSettings,
}


def python(_):
    for name in flexclear.__all__:
        if not inspect.isfunction(member := getattr(flexclear, name)):
            yield name, "class"
            continue
        signature = inspect.signature(member, eval_str=True)
        yield name, f"returns {_type_name(signature.return_annotation)}"
        for position, each in enumerate(signature.parameters.values(), 1):
            how = "keyword" if each.kind is each.KEYWORD_ONLY else f"position {position}"
            given = REQUIRED if each.default is each.empty else f" = {json.dumps(each.default)}"
            yield name + WITHIN + each.name, f"{how}, {_type_name(each.annotation)}{given}"
    yield from _attributes()


def _attributes():
    """Those that the manual's table names, since a class's other attributes are no promise."""
    classes = {"Case": flexclear.Case, "Result": flexclear.Result, "Fault": Fault}
    for owner, names in re.findall(r"^\| `([A-Z]\w+)` \| (.*) \|$", PYTHON_PAGE.read_text(), re.MULTILINE):
        if owner == "InputError":
            yield from ((owner + WITHIN + name, "") for name in vars(flexclear.InputError([])) if f"`{name}`" in names)
            continue
        hints = typing.get_type_hints(classes[owner])
        for name in re.findall(r"`([a-z_]+)`", names):
            classes |= {
                each.__name__: each for each in (hints[name], *typing.get_args(hints[name])) if type(each) is type
            }
            yield owner + WITHIN + name, _type_name(hints[name])


def _type_name(annotation):
    """Without the modules, which may change."""
    return re.sub(r"(\w+\.)+(?=\w)", "", inspect.formatannotation(annotation))


def commands(_):
    for name, app in (("flexclear", cli.app), ("flexclear-edge", edge_cli.app)):
        yield from _command(name, typer.main.get_command(app))


def _command(place, command):
    yield place, ""
    hints = typing.get_type_hints(inspect.unwrap(command.callback)) if command.params else {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = [f"argument {arguments.index(each) + 1}"] if each in arguments else [*each.opts, *each.secondary_opts]
        annotation = hints[each.name]
        enums = (one for one in (annotation, *typing.get_args(annotation)) if isinstance(one, EnumType))
        choices = [choice.value for one in enums for choice in one]
        kind = "choice" if choices else _type_name(annotation).removesuffix(" | None")
        for name in names:
            yield (
                place + WITHIN + name,
                kind + (REQUIRED if each.required else f" = {json.dumps(each.default, default=str)}"),
            )
            yield from ((WITHIN.join([place, name, str(choice)]), "") for choice in choices)
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from _command(f"{place} {name}", inner)


def routes(work):
    init_platform(work / "platform")
    with Platform(work / "platform") as platform:
        api = create_app(platform, dict, dict).openapi()
    yield from of_schema("refusal", {"$ref": "#/components/schemas/Problem"}, api, ALWAYS)
    for path, operations in sorted(api["paths"].items()):
        for method, operation in operations.items():
            yield (route := f"{method.upper()} {path}"), ""
            for each in operation.get("parameters", ()):
                place = f"{route}{WITHIN}{each['in']} {each['name']}"
                yield from of_schema(place, each["schema"], api, REQUIRED, each["required"])
            body = operation.get("requestBody", {})
            for media, content in body.get("content", {}).items():
                # One more way to send it is an addition, so only an only way is required.
                is_required = body.get("required", False) and len(body["content"]) == 1
                place = f"{route}{WITHIN}body {media.rpartition('/')[2]}"
                yield from of_schema(place, content.get("schema", {}), api, REQUIRED, is_required)
            for status, answer in operation["responses"].items():
                if status < "400":
                    yield route + WITHIN + status, " ".join(answer.get("content", ()))
                    if schema := answer.get("content", {}).get("application/json", {}).get("schema"):
                        yield from list(of_schema(route + WITHIN + status, schema, api, ALWAYS))[1:]
    yield from ((f"page {path}", "") for method, path in PAGES if method == "GET")


def messages(_):
    """Every field counts as input, since a release on either end may be the older one."""
    for model in gateway_messages.MESSAGE_TYPES:
        yield from of_schema(envelope.topic_of(model.model_construct(gateway="GATEWAY")), model.model_json_schema())
    for model in area_messages.MESSAGE_TYPES:
        yield from of_schema(channel.topic_of("AREA", model), model.model_json_schema())
    yield from of_schema("webhook", schemas.SCHEMAS["notice"](), mark=ALWAYS)


def settings(_):
    for name, model in SETTINGS.items():
        yield from of_schema(name, model.model_json_schema())
    for name in ("demand", "outlook"):
        yield from of_schema(f"{name}.json", schemas.SCHEMAS[name]())


def results(work):
    """As the commands really write them."""
    case, book, light, street = FIRST / "day-ahead", FIRST / "book", work / "light", work / "street"
    _run("example", "traffic-light", light)
    _run("example", "street", street)
    # Just enough for the day's first hours.
    for path in sorted((light / "forecasts").iterdir())[20:]:
        path.unlink()
    grid = [street / "grid.json", "--profiles", street / "profiles.csv"]
    _run(
        "grid", "demand", *grid, "--out", street / "case/demand.json", "--effectivity", street / "case/effectivity.csv"
    )
    _run("clear", street / "case", "--method", "mol", "--out", street / "result")
    runs = {
        "clear": [case, "--method", "mol"],
        "trade": [book],
        "trade --mode auction": [book],
        "trade --mode bounds": [book, "--time-limit", 0.3],
        "trade --mode compare": [book, "--trials", 2],
        "areas": [FIRST / "areas"],
        "grid check": [*grid, street / "case", street / "result"],
        "grid replay": [light],
    }
    for command, arguments in runs.items():
        _run(*command.split(), *arguments, "--out", out := work / command)
        for path in sorted(out.iterdir()):
            yield (place := command + WITHIN + path.name), ""
            if path.suffix == ".csv":
                yield from _columns(place, path.read_text(encoding="utf-8"))
            elif path.suffix == ".json":
                values = json.loads(path.read_text(encoding="utf-8"))
                # Its keys are the case's names.
                yield from of_values(place, values | dict.fromkeys(values.keys() & {"cost_by_area_eur"}))
    yield from _columns("statement.csv", statement_text("party", "2027-03", []))


def _run(*arguments):
    done = in_process(*arguments)
    # 1 is a finding, such as a grid that does not hold.
    assert done.returncode in (0, 1), done.stderr


def _columns(place, text):
    for position, name in enumerate(next(csv.reader(text.splitlines())), 1):
        yield place + WITHIN + name, f"column {position}"


PARTS = {part.__name__: part for part in (python, commands, routes, messages, settings, results)}

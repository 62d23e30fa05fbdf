"""The published schemas are current, and real files and messages fit them."""

import json
import re

import pytest
from jsonschema import Draft202012Validator
from pydantic_core import to_json

from central.areas import messages as area_messages
from central.market.party import COMMAND_LINE
from central.operations.parties import list_notices
from protocol import messages as gateway_messages
from tests.samples.stored import FIRST, messages
from tests.support import ROOT
from tests.support.commands import in_process
from tests.support.platforms.market import Market, demand_json, live_order, outlook_json
from tests.surface.schemas import FOLDER, texts

MODELS = {
    f"{folder}/{model.kind}": model
    for folder, module in (("gateway", gateway_messages), ("areas", area_messages))
    for model in module.MESSAGE_TYPES
}
BODIES = {f"{'areas' if '/areas/' in topic else 'gateway'}/{topic.split('/')[-1]}": body for topic, body in messages()}


def errors(name, document):
    validator = Draft202012Validator(json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8")))
    return [error.message for error in validator.iter_errors(document)]


def test_they_are_current_valid_and_listed():
    published = {path.relative_to(FOLDER).as_posix(): path.read_text("utf-8") for path in FOLDER.rglob("*.json")}
    assert published == texts(), "run `make surface`"
    for text in published.values():
        Draft202012Validator.check_schema(json.loads(text))
    assert set(re.findall(r"\]\(([\w/-]+\.json)\)", (FOLDER / "README.md").read_text())) == published.keys()


@pytest.mark.parametrize("name", MODELS)
def test_a_recorded_message_fits_as_it_was_sent_and_as_it_is_sent_today(name):
    body = BODIES[name]
    today = MODELS[name].model_validate_json(json.dumps(body), strict=True).model_dump_json()
    assert errors(name, body) == errors(name, json.loads(today)) == []
    needed = "gateway" if "gateway" in body else "run"
    assert errors(name, body | {needed: 5}) and errors(name, {key: body[key] for key in body.keys() - {needed}})


def test_the_protocols_examples_fit():
    examples = re.findall(
        r"### ([\w-]+)\n.*?```json\n(.*?)```", (ROOT / "docs/reference/protocol.md").read_text(), re.S
    )
    assert {kind: errors(f"gateway/{kind}", json.loads(text)) for kind, text in examples} == {
        model.kind: [] for model in gateway_messages.MESSAGE_TYPES
    }


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("demand", ROOT / "central/examples/table6/demand.json"),
        ("demand", ROOT / "central/examples/village/demand.json"),
        ("outlook", FIRST / "outlook.json"),
        ("clear-result", FIRST / "day-ahead/result/result.json"),
        ("trade-result", FIRST / "book/result/result.json"),
        ("areas-result", FIRST / "areas/result/result.json"),
        ("enrolment", FIRST / "gateway/agent.db.enrolment"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_real_file_fits(name, path):
    assert errors(name, json.loads(path.read_text())) == []
    assert errors(name, {})


@pytest.mark.parametrize(
    ("command", "case", "options"),
    [
        ("clear", "day-ahead", "--method=mol"),
        ("trade", "book", "--mode=auction"),
        ("areas", "areas", "--method=central"),
    ],
)
def test_todays_results_fit(tmp_path, command, case, options):
    assert in_process(command, FIRST / case, options, "--out", tmp_path).returncode == 0
    assert errors(f"{command}-result", json.loads((tmp_path / "result.json").read_text())) == []


def test_what_a_platform_takes_and_sends_fits(tmp_path):
    with Market(tmp_path).fill() as market:
        notices = list_notices(market.platform, COMMAND_LINE)
    assert len({notice.kind for notice in notices}) > 2
    documents = [("notice", json.loads(to_json(notice))) for notice in notices]
    documents += [("demand", json.loads(demand_json())), ("outlook", json.loads(outlook_json()))]
    documents += [("live-order", live_order(party)) for party in ("north", "dairy")]
    assert [error for each in documents for error in errors(*each)] == []


@pytest.mark.parametrize(
    ("changed", "schema_refuses"),
    [
        ({"demand": ["5"]}, True),
        ({"under_penalty": -1}, True),
        ({"partial_fulfillment": "yes"}, True),
        ({"grid_part_name": ""}, True),
        ({"step_index": [96]}, False),
        ({"step_index": [70, 71]}, False),
        ({"under_penalti": 5}, False),
    ],
    ids=str,
)
def test_the_reader_refuses_what_the_schema_does_and_what_only_it_can_see(tmp_path, changed, schema_refuses):
    (tmp_path / "demand.json").write_text(text := demand_json(**changed))
    assert in_process("check", tmp_path / "demand.json").returncode == 2
    assert bool(errors("demand", json.loads(text))) == schema_refuses

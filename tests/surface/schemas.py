"""The JSON Schemas in docs/schemas/, from the models that read and write those files and messages."""

import json
from functools import partial

from pydantic import Field, TypeAdapter, create_model
from pydantic.json_schema import GenerateJsonSchema

from central.areas import messages as area_messages
from central.formats import outlook
from central.formats.areas import result as areas_result
from central.formats.day_ahead import demand, result
from central.formats.trading import trades
from central.market.live import OrderTerms
from central.store.parties import Notice
from protocol import messages as gateway_messages
from protocol.enrolment import Enrolment
from tests.support import ROOT

FOLDER = ROOT / "docs/schemas"


class _Untitled(GenerateJsonSchema):
    """Titles would only repeat the keys, and docstrings speak of the Python classes."""

    def generate(self, schema, mode="validation"):
        generated = super().generate(schema, mode)
        for each in (generated, *generated.get("$defs", {}).values()):
            each.pop("title", None)
            each.pop("description", None)
        return generated

    def field_title_should_be_set(self, schema):
        return False

    def normalize_name(self, name):
        return super().normalize_name(name).lstrip("_")


def _schema(title, model):
    generated = TypeAdapter(model).json_schema(schema_generator=_Untitled)
    return {"$schema": _Untitled.schema_dialect, "title": title, **generated}


# The reader takes the top level apart itself, so that it can list the faults of all problems at once.
_Demand = create_model(
    "Demand",
    from_datetime=(str, Field(description="Midnight of the delivery day, like 27.03.2026 00:00:00 +0100, or ISO.")),
    to_datetime=(str, Field(description="The start of the last step.")),
    **dict.fromkeys(demand._LISTS, (list[demand._Problem] | None, None)),
)
_MODELS = {
    "demand": ("demand.json", _Demand),
    "outlook": ("outlook.json", outlook._Outlook),
    "clear-result": ("result.json of flexclear clear", result._Summary),
    "trade-result": ("result.json of flexclear trade", trades._Summary),
    "areas-result": ("result.json of flexclear areas", areas_result.AreasSummary),
    "live-order": ("An order in a live market", OrderTerms),
    "notice": ("A notice, as a webhook receives it", Notice),
    "enrolment": ("What a gateway gets for its one-time code", Enrolment),
    **{
        f"{folder}/{model.kind}": (f"The body of {root}/{model.direction}/{party}/{model.kind}", model)
        for folder, root, party, module in (
            ("gateway", "flexclear/v1", "GATEWAY", gateway_messages),
            ("areas", "flexclear/areas/v1", "AREA", area_messages),
        )
        for model in module.MESSAGE_TYPES
    },
}
SCHEMAS = {name: partial(_schema, *entry) for name, entry in _MODELS.items()}


def texts():
    return {f"{name}.json": json.dumps(make(), indent=1, ensure_ascii=False) + "\n" for name, make in SCHEMAS.items()}

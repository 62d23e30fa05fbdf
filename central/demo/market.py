"""The platform that the demo founds, and its parties' uploads over the HTTP API."""

import json
from pathlib import Path
from urllib.parse import quote

from central.demo import timeline
from central.demo.errors import DemoError
from central.demo.scenario import GRID_OPERATOR, PROVIDER, Setting
from central.formats.toml_text import toml_text
from central.market.party import COMMAND_LINE, Role
from central.operations import gateways, parties, tokens
from central.server.init import init_platform
from central.server.serving import Service
from central.system.http import NoAnswerError, ask
from protocol.enrolment import ENROLMENT_PATH, Enrolment
from protocol.files import MIB
from protocol.keys import create_key_file, public_key_text
from protocol.link import BrokerSettings

_TIMEOUT_S = 60.0


def found(setting: Setting, folder: Path, broker: BrokerSettings | None, broker_port: int) -> None:
    link: dict[str, object] = {"port": broker_port}
    if broker:
        link = {"external": {"host": broker.host, "port": broker.port}, "anonymous": True}
    settings = toml_text(
        timetable={key: f"{local:%H:%M}" for key, local in timeline.TIMETABLE.items()},
        market=setting.market,
        clearing={"gap": 0.1, "time_limit_s": 8, "replacement_time_limit_s": 3},
        # At this speed, a busy machine's hiccup lasts hours.
        watch={"interval_s": 450, "silent_after_min": 900},
        settlement={"accept_partial": True},
        broker=link | {"resend_interval_s": 2, "limits": {"messages_per_s": 200}},
    )
    init_platform(folder, settings)


class DemoPlatform:
    def __init__(self, service: Service) -> None:
        self.platform = service.platform
        self._url = service.url
        self._tokens: dict[str, str] = {}
        parties.add_party(self.platform, COMMAND_LINE, GRID_OPERATOR, Role.GRID_OPERATOR)
        parties.add_party(self.platform, COMMAND_LINE, PROVIDER, Role.PROVIDER)

    def upload(self, party: str, path: str, text: str) -> None:
        self._ask("PUT", f"/api/v1/{path}", self._token(party), text, "application/octet-stream")

    def enrol(self, gateway: str, key_file: Path) -> Enrolment:
        code = gateways.invite(self.platform, COMMAND_LINE, gateway).code
        body = json.dumps({"public_key": public_key_text(create_key_file(key_file))})
        return Enrolment.model_validate_json(self._ask("POST", ENROLMENT_PATH, code, body, "application/json"))

    def link_for(self, party: str) -> str:
        return f"{self._url}/login?token={quote(self._token(party))}"

    def _token(self, party: str) -> str:
        if party not in self._tokens:
            self._tokens[party] = tokens.issue_token(self.platform, COMMAND_LINE, party, "demo").secret
        return self._tokens[party]

    def _ask(self, method: str, path: str, token: str, body: str, content_type: str) -> bytes:
        headers = {"Authorization": f"Bearer {token}", "Content-Type": content_type}
        try:
            status, reply = ask(method, self._url + path, headers, body.encode(), timeout_s=_TIMEOUT_S, most_bytes=MIB)
        except NoAnswerError as error:
            raise DemoError(f"the platform did not take {path}: {error}") from None
        if not 200 <= status < 300:
            raise DemoError(f"the platform refused {path}; is the machine very busy? {reply.decode(errors='replace')}")
        return reply

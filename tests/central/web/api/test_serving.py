import json
import logging
import re
import signal
import ssl
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

from central.operations import parties
from central.platform.http_settings import HttpSettings
from central.server.logs import JsonFormatter
from central.web.http.server import serving_http
from protocol.faults import InputError
from tests.support import ROOT
from tests.support.platforms.market import FIGURES, ROLES, refusal

DOCS = ROOT / "docs/reference"


def test_it_listens_on_loopback_leaves_signals_alone_and_refuses_a_taken_port(start):
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    market = start()
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+", market.url)
    assert handlers == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    with (
        pytest.raises(InputError, match="is taken"),
        serving_http(market.platform, market.client.base_url.port, dict, dict),
    ):
        pass


def test_it_serves_tls(start, tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    lines = ['tls_certificate = "site.pem"', 'tls_key = "site.pem"']
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "site.pem")
    market = start(*lines, verify=trust)
    assert market.url.startswith("https://")
    assert "max-age" in market.ask("alder", "GET", "me").headers["Strict-Transport-Security"]
    (tmp_path / "site.pem").write_text("no certificate")
    with pytest.raises(InputError, match="as PEM"), serving_http(market.platform, 0, dict, dict):
        pass


def test_healthz_names_the_part_in_trouble_and_only_the_operator_learns_why(market):
    assert market.get(None, "/healthz") == {"status": "ok", "parts": {"broker": "ok"}}
    market.troubles["cycle"] = "dairy's offer broke it"
    answer = market.ask(None, "GET", "/healthz")
    assert (answer.status_code, answer.json()["parts"]) == (503, {"broker": "ok", "cycle": "trouble"})
    assert market.get("boss", "health")["parts"]["cycle"] == "dairy's offer broke it"


def test_the_schema_types_every_answer_and_the_manual_names_every_route_and_limit(market):
    schema, manual = market.get(None, "/openapi.json"), (DOCS / "api.md").read_text()
    assert not any(str(figure) in json.dumps(schema) for figure in FIGURES.values())
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            assert f"`{method.upper()} {path.removeprefix('/api/v1')}`" in manual
            assert ("security" in operation) == (path != "/healthz")
            assert list(operation["responses"]["4XX"]["content"]) == ["application/problem+json"]
            answer = next(answer for status, answer in operation["responses"].items() if status < "3")
            assert answer.get("content", {}).get("application/json", {"schema": True})["schema"], (method, path)
    assert set(re.findall(r"#/components/schemas/([^\"]+)", json.dumps(schema))) <= set(schema["components"]["schemas"])
    assert [name for name in HttpSettings.model_fields if f"`{name}`" not in manual] == []
    assert [market.ask(None, "GET", path).status_code for path in ("/docs", "/redoc")] == [404, 404]


def test_generated_clients_keep_their_operation_and_schema_names(market):
    schema = market.get(None, "/openapi.json")
    operations = (operation["operationId"] for path in schema["paths"].values() for operation in path.values())
    pinned = Path(__file__).with_name("openapi_names.txt").read_text().split()
    assert sorted({*operations, *schema["components"]["schemas"]}) == pinned


def test_every_answer_has_the_security_headers(start):
    market = start()
    for who, path in (("alder", "me"), (None, "me"), ("alder", "nothing"), (None, "/login")):
        headers = market.ask(who, "GET", path).headers
        assert (headers["X-Content-Type-Options"], headers["Cache-Control"]) == ("nosniff", "no-store")
        assert "default-src 'none'" in headers["Content-Security-Policy"]


def test_metrics_count_by_route_and_name_no_party(market):
    market.get("alder", "assets/alder-pump")
    market.ask("alder", "GET", "alder-made-this-up")
    text = market.ask("boss", "GET", "/metrics").text
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert samples["flexclear_http_requests_total", "GET", "/api/v1/assets/{asset}", "200"] == 1
    assert samples["flexclear_assets", "registered"] == 2
    assert samples["flexclear_unmet_problems", "today"] == samples["flexclear_healthy", "broker"] == 1
    assert samples["flexclear_bad_tag_total",] == 3
    assert not any(party in text for party in ROLES)


def test_metrics_can_be_opened(start):
    assert "flexclear_healthy" in start("open_metrics = true").ask(None, "GET", "/metrics").text


def test_the_log_holds_no_secret_and_a_failure_shows_only_there(start, caplog, monkeypatch):
    market = start()
    secret = market.secrets["boss"]
    caplog.set_level(logging.INFO, "central")
    monkeypatch.setattr(parties, "list_parties", lambda *_: {}[f"inner detail {secret}"])
    market.ask("boss", "GET", f"assets/{secret}", params={"token": "in-the-query"})
    assert "inner detail" not in str(refusal(market.ask("boss", "GET", "parties"), 500))
    market.close()
    text = "\n".join(JsonFormatter().format(record) for record in caplog.records if record.name.startswith("central"))
    first, failure, last = map(json.loads, text.splitlines())
    assert (first["party"], first["status"], first["path"]) == ("boss", 404, "/api/v1/assets/[hidden]")
    assert ("inner detail" in failure["exception"], last["status"]) == (True, 500)
    assert secret not in text
    assert "in-the-query" not in text
    with pytest.raises(httpx.ConnectError):
        httpx.get(market.url, trust_env=False)


def test_every_line_of_the_log_is_json():
    program = (
        "import logging, warnings; from central.server.logs import structured_logging; structured_logging();"
        "logging.info('two\\nlines \\ud800', extra={'day': 1j}); warnings.warn('old')"
    )
    lines = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stderr.splitlines()
    assert [json.loads(line)["level"] for line in lines] == ["info", "warning"]

"""Stand-ins for Open-Meteo and Bright Sky on loopback, written from their documented parameters and replies."""

import json
import threading
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from tests.support.platforms.books import Books

HOUR = timedelta(hours=1)


class Service(BaseHTTPRequestHandler):
    """At H o'clock UTC it is H °C with a wind of 10 m/s, and the hour that ends then had 10 H W/m²."""

    def do_GET(self):
        address = urlsplit(self.path)
        self.server.queries.append(query := dict(parse_qsl(address.query)))
        if self.server.scripted:
            status, body = self.server.scripted.pop(0)
        else:
            status, body = {"/v1/forecast": self.open_meteo, "/weather": self.bright_sky}[address.path](query)
        if status is None:
            self.server.over.wait(30)
            return
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        with suppress(OSError):
            self.send_response(status)
            self.send_header("Location", "/moved")
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

    def open_meteo(self, query):
        first, last = (datetime.fromisoformat(f"{query[key]}T00:00Z") for key in ("start_date", "end_date"))
        times = self.hours(first, last + 23 * HOUR)
        in_seconds, in_m_s = query.get("timeformat") == "unixtime", query.get("wind_speed_unit") == "ms"
        known = {
            "temperature_2m": ("°C", [self.known(time, time.hour) for time in times]),
            "shortwave_radiation": ("W/m²", [self.known(time, 10.0 * time.hour) for time in times]),
            "wind_speed_10m": ("m/s", [10] * len(times)) if in_m_s else ("km/h", [36] * len(times)),
        }
        if query.get("timezone", "GMT") != "GMT" or not set(names := query["hourly"].split(",")) <= known.keys():
            return 400, {"error": True, "reason": "Cannot initialize from invalid String value"}
        stamps = [int(time.timestamp()) if in_seconds else f"{time:%Y-%m-%dT%H:%M}" for time in times]
        return 200, {
            "utc_offset_seconds": 0,
            "hourly_units": {name: known[name][0] for name in names},
            "hourly": {"time": stamps} | {name: known[name][1] for name in names},
        }

    def bright_sky(self, query):
        first, last = (datetime.fromisoformat(query[key]) for key in ("date", "last_date"))
        rows = [
            {
                "timestamp": time.astimezone(first.tzinfo).isoformat(),
                "temperature": self.known(time, time.hour),
                "solar": self.known(time, time.hour / 100),
                "wind_speed": 36.0,
            }
            for time in self.hours(first.astimezone(UTC), last)
        ]
        return 200, {"weather": rows, "sources": [{"id": 1, "observation_type": "forecast"}]}

    def hours(self, first, last):
        """Both services include the end."""
        return [first + count * HOUR for count in range((last - first) // HOUR + 1)]

    def known(self, time, value):
        return None if time in self.server.nulls else value

    def log_message(self, *_):
        pass


@pytest.fixture
def service(monkeypatch):
    """`scripted` holds statuses and bodies to give first, and `nulls` the hours without values."""
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Service) as server:
        server.queries, server.scripted, server.nulls, server.over = [], [], set(), threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.over.set()
        server.shutdown()


@pytest.fixture
def fetching(tmp_path, service):
    """Opens a platform whose weather comes from the stand-in."""
    with ExitStack() as stack:
        place = f'latitude_deg = 52\nlongitude_deg = 8\nbase_url = "http://127.0.0.1:{service.server_port}/"'
        yield lambda source, more="": stack.enter_context(
            Books(tmp_path, f'[weather]\nsource = "{source}"\nretry_pause_s = 0\n{place}\n{more}')
        )

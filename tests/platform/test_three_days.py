"""The service, left alone over three delivery days and the autumn clock change, with real agents and Modbus."""

import os
import sys
from contextlib import ExitStack
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import pairwise

import httpx

from central.demo.timeline import WaitingClock
from central.formats.toml_text import toml_text
from central.market.party import COMMAND_LINE
from central.operations import gateways, money, tokens
from central.server.init import init_platform
from central.server.serving import running_service
from central.system.child import Child, stop_all
from protocol.clock import FastClock, Pace
from protocol.day import DeliveryDay
from protocol.keys import create_key_file, public_key_text
from tests.support.platforms.street import BATTERY, DAIRY, GRID, at, battery, demand, furnish, settings_text, table
from tests.support.waiting import free_port, wait_until

DAYS = [DeliveryDay(date(2026, 10, day)) for day in (24, 25, 26)]
START = at(-42, DAYS[0])


def evening(day):
    """From 20:00 to 21:00 on the wall."""
    return range(day.steps - 16, day.steps - 12)


def fast_clock():
    """Slow around each call, and with 20 s from a gate to the calls that it clears."""
    stretches = [(START, 8), (at(-16.5, DAYS[0]), 3), (at(-14, DAYS[0]), 20)]
    for day in DAYS:
        stretches += [(day.time_of(evening(day).start - 2), 6), (day.time_of(evening(day).stop + 2), 10)]
    stretches[-1:] = [(stretches[-1][0], 2), (end := at(1, DAYS[-1].shifted(1)), 0)]
    paces = [
        Pace(start=start, speed=(until - start).total_seconds() / real_s)
        for (start, real_s), (until, _) in pairwise(stretches)
    ]
    return FastClock(real_start=datetime.now(UTC), paces=(*paces, Pace(start=end, speed=60)))


def agent_settings(pump, unit, enrolment, port):
    place = {"host": "127.0.0.1", "port": port}
    return {
        "gateway": enrolment.gateway,
        "key_file": f"{pump}.key",
        "store": f"{pump}.db",
        "centre_public_key": enrolment.centre_public_key,
        "broker": {"port": enrolment.broker_port, "username": enrolment.username, "password": enrolment.password},
        "timing": {
            "control_interval_s": 450,
            "sample_interval_s": 150,
            "resend_interval_s": 3600,
            "baseline_time": "08:00",
        },
        "assets": [
            {
                "name": pump,
                "kind": "heat_pump",
                "rated_kw": 10,
                "device": {"profile": "waveshare-relay", "unit": unit} | place,
                "meter": {"profile": "eastron-sdm630", "unit": unit + 1} | place,
                # Pump b's contract lacks this limit, so it is the gateway's status that keeps it uncalled.
                "limits": {"max_calls_per_day": 3 if pump == "a" else 0},
            }
        ],
    }


def test_three_days_from_upload_to_statement(tmp_path):
    folder, clock, port = tmp_path / "platform", WaitingClock(START), free_port()
    link = {"port": free_port(), "resend_interval_s": 1, "limits": {"messages_per_s": 200}}
    pooling = {"own_spread": 0.3, "common_spread": 0, "max_pool_kw": 0}
    timetable = {"weather": "07:00", "pool": "10:00", "gate": "10:00", "settle": "01:00"}
    watch, settlement = {"interval_s": 450, "silent_after_min": 2000}, {"accept_partial": True}
    init_platform(
        folder,
        settings_text(
            broker=link, timetable=timetable, watch=watch, settlement=settlement, market={"pooling": pooling}
        ),
    )
    with ExitStack() as stack:
        service = stack.enter_context(running_service(folder, port=0, clock=clock))
        platform, store = service.platform, service.platform.store
        furnish(platform)

        def client(party):
            headers = {"Authorization": f"Bearer {tokens.issue_token(platform, COMMAND_LINE, party).secret}"}
            return stack.enter_context(
                httpx.Client(base_url=f"{service.url}/api/v1", headers=headers, trust_env=False, timeout=60)
            )

        grid, dairy, house = client(GRID.name), client(DAIRY.name), client("house-a")
        weather = [
            {"time": at(hour, DAYS[0]).isoformat(), "temperature_c": 3, "ghi_w_m2": 0} for hour in range(-120, 100)
        ]
        client("operator").put("/weather", content=table(weather).content).raise_for_status()
        for day in DAYS:
            grid.put("/demand", content=demand(dict.fromkeys(evening(day), 4), day).content).raise_for_status()
            dairy.put(
                f"/days/{day.date}/offers?name=battery.csv", content=battery(evening(day), day).content
            ).raise_for_status()

        pumps = [{"unit": unit, "meter_unit": unit + 1, "rated_kw": 10} for unit in (1, 3)]
        settings = {("simulator", "simulate"): {"port": port, "heat_pumps": pumps}}
        for pump, unit in (("a", 1), ("b", 3)):
            key = public_key_text(create_key_file(tmp_path / f"{pump}.key"))
            settings[pump, "run"] = agent_settings(
                pump, unit, gateways.register_key(platform, COMMAND_LINE, f"gw-{pump}", key), port
            )
        # Each process waits at a pipe for its settings, so the clock starts only when all have loaded.
        for name, verb in settings:
            os.mkfifo(config := tmp_path / f"{name}.toml")
            stack.callback(
                stop_all, [Child(name, [sys.executable, "-m", "edge_agent", verb, config], config.with_suffix(".log"))]
            )
        pipes = [(tmp_path / f"{name}.toml").open("w") for name, _ in settings]
        clock.running = fast_clock()
        for pipe, own in zip(pipes, settings.values(), strict=True):
            with pipe:
                pipe.write(toml_text(**own, clock=clock.running.model_dump()))

        wait_until(lambda: "settle" in store.days.stages(DAYS[-1].date), "the last settlement", 180)
        for day in DAYS:
            stages = store.days.stages(day.date)
            assert set(stages) >= {"weather", "pool", "gate", "clear", "dispatch", "watch", "settle"}
            assert {record.outcome for record in stages.values()} == {"done"}
            assert len(store.metering.readings_of("a", day.start, day.end)) == day.steps
            lines = money.list_lines(platform, COMMAND_LINE, day.date)
            assert {line.seller for line in lines} == {"a", BATTERY}
            own = [line for line in lines if line.seller == "a"]
            assert [line.step for line in own] == [*evening(day)]
            assert sum(line.delivered_kw for line in own) > Decimal("0.7") * sum(line.ordered_kw for line in own)
        assert [day.steps for day in DAYS] == [96, 100, 96]

        def net_eur(party):
            return Decimal(party.get("/statements/2026-10").raise_for_status().json()["total"]["net_eur"])

        assert (net_eur(dairy), net_eur(grid)) == (0, net_eur(house))
        metered = [
            {"offer": "battery", "time": day.local_time_of(step).isoformat(), "power_kw": 3}
            for day in DAYS
            for step in evening(day)
        ]
        dairy.put("/meter-data", content=table(metered).content).raise_for_status()
        wait_until(
            lambda: net_eur(dairy) > 0 and len(money.get_statement(platform, DAIRY, DAIRY.name, "2026-10").days) == 6,
            "the corrections",
        )
        assert net_eur(grid) == net_eur(house) + net_eur(dairy) > net_eur(dairy)

"""The `flexclear` command. Each command imports what it needs, so that `--help` answers at once."""

import logging
import os
import sys

from central.clearing.one_thread import ONE_THREAD
from central.cli.cases import areas, backtest, clearing, demo, trading
from central.cli.check import commands
from central.cli.grid import commands as grid
from central.cli.grid import study, traffic_light
from central.cli.platform import (
    assets,
    backup,
    days,
    gateways,
    live,
    marketplaces,
    money,
    parties,
    serving,
    uploads,
    webhooks,
)
from central.cli.terminal import warn
from central.platform.refusals import RefusedError
from protocol.command_line import program
from protocol.faults import BAD_INPUT_EXIT_CODE, InputError

app = program("A local flexibility market: buys relief for grid congestion, and switches the devices that give it.")
_WITH_FILES, _OPERATING = "Working with files", "Operating a platform"
for command in (
    demo.demo,
    demo.example,
    commands.check,
    clearing.clear,
    commands.verify,
    clearing.explain,
    backtest.backtest,
    trading.trade,
    areas.areas,
    areas.areas_key,
):
    app.command(rich_help_panel=_WITH_FILES)(command)
for tool in (study.study, traffic_light.outlook, traffic_light.replay):
    grid.grid.command()(tool)
app.add_typer(grid.grid, name="grid", rich_help_panel=_WITH_FILES)

for operation in (
    serving.init,
    serving.serve,
    parties.notices,
    days.promises,
    parties.audit,
    gateways.rotate_key,
    gateways.broker_config,
    backup.backup,
    backup.restore,
):
    app.command(rich_help_panel=_OPERATING)(operation)
for name, group in {
    "party": parties.party,
    "token": parties.token,
    "upload": uploads.upload,
    "asset": assets.asset,
    "gateway": gateways.gateway,
    "day": days.day,
    "statement": money.statement,
    "marketplace": marketplaces.marketplace,
    "live": live.live,
    "webhook": webhooks.webhook,
}.items():
    app.add_typer(group, name=name, rich_help_panel=_OPERATING)


def main() -> None:
    os.environ.update(ONE_THREAD | os.environ)
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    try:
        app(prog_name="flexclear")
    except InputError as error:
        warn(*map(str, error.faults), f"{len(error.faults)} fault(s); nothing was changed.")
        sys.exit(BAD_INPUT_EXIT_CODE)
    except RefusedError as error:
        warn(f"Refused: {error}.")
        sys.exit(BAD_INPUT_EXIT_CODE)

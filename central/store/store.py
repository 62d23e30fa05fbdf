"""The store as its users see it: one part for each subject."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Self

from central.store.connection import Connection
from central.store.fleet.contracts import Contracts
from central.store.fleet.gateway_status import GatewayStatuses
from central.store.fleet.gateways import Fleet
from central.store.fleet.invitations import Invitations
from central.store.fleet.schedules import Schedules
from central.store.markets.days import Days
from central.store.markets.live_markets import LiveMarkets
from central.store.markets.live_orders import LiveOrders
from central.store.markets.marketplaces import Marketplaces
from central.store.markets.monitoring import Monitoring
from central.store.markets.orders import Orders
from central.store.markets.phases import PhaseStates
from central.store.markets.submissions import Submissions
from central.store.metering.histories import Histories
from central.store.metering.meter_data import MeterData
from central.store.metering.readings import Metering
from central.store.metering.weather import WeatherSteps
from central.store.money.ledger import Ledger
from central.store.money.settlement_inputs import SettlementInputs
from central.store.money.statements import Statements
from central.store.parties import Parties
from central.store.pruning import Pruning
from central.store.tokens import Tokens
from central.store.webhooks import Webhooks


class Store:
    """Any thread may use it. Opening raises `InputError` for a file that is no store of this release."""

    def __init__(self, path: Path) -> None:
        self._connection = Connection(path)
        self.fleet = Fleet(self._connection)
        self.invitations = Invitations(self._connection)
        self.gateway_status = GatewayStatuses(self._connection)
        self.schedules = Schedules(self._connection)
        self.metering = Metering(self._connection)
        self.histories = Histories(self._connection)
        self.parties = Parties(self._connection)
        self.contracts = Contracts(self._connection)
        self.submissions = Submissions(self._connection)
        self.days = Days(self._connection)
        self.orders = Orders(self._connection)
        self.meter_data = MeterData(self._connection)
        self.weather = WeatherSteps(self._connection)
        self.settlement_inputs = SettlementInputs(self._connection)
        self.ledger = Ledger(self._connection)
        self.statements = Statements(self._connection)
        self.pruning = Pruning(self._connection)
        self.monitoring = Monitoring(self._connection)
        self.tokens = Tokens(self._connection)
        self.marketplaces = Marketplaces(self._connection)
        self.phases = PhaseStates(self._connection)
        self.live_markets = LiveMarkets(self._connection)
        self.live_orders = LiveOrders(self._connection)
        self.webhooks = Webhooks(self._connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def transaction(self) -> AbstractContextManager[None]:
        """Commits all changes inside it together or not at all; other threads wait. It may be nested."""
        return self._connection.transaction()

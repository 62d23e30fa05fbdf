"""Schedules out; acknowledgements, reports and baselines in."""

from central.dispatch.broker import BrokerError, embedded_broker
from central.dispatch.dispatcher import Dispatcher

__all__ = ["BrokerError", "Dispatcher", "embedded_broker"]

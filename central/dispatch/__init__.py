"""Schedules out; acknowledgements, reports and baselines in."""

from central.dispatch.mqtt.broker import BrokerError, embedded_broker
from central.dispatch.mqtt.dispatcher import Dispatcher

__all__ = ["BrokerError", "Dispatcher", "embedded_broker"]

"""What the gateway got at its enrolment, kept beside the store."""

from pathlib import Path

from pydantic import SecretStr

from edge_agent.config.settings import AgentConfig
from protocol.broker import BrokerSettings
from protocol.enrolment import Enrolment
from protocol.faults import Fault, InputError
from protocol.files import MIB, read_text

_AGAIN = "run `flexclear-edge enrol CONFIG --url URL --code CODE`"


def enrolment_path(store: Path) -> Path:
    return store.with_name(f"{store.name}.enrolment")


def authority_path(store: Path) -> Path:
    return store.with_name(f"{store.name}.broker-ca")


def with_enrolment(config: AgentConfig, config_path: Path) -> AgentConfig:
    """The enrolment's key and login count, and its broker unless the configuration names one. Raises `InputError`."""
    if not (path := enrolment_path(config.store)).exists():
        if config.centre_public_key is None:
            raise InputError([Fault(config_path, f"the gateway is not enrolled; {_AGAIN}, or set centre_public_key")])
        return config
    try:
        enrolment = Enrolment.model_validate_json(read_text(path, MIB))
        broker = _broker(config, enrolment)
    except ValueError:
        raise InputError([Fault(path, f"the enrolment is damaged, or does not fit [broker]; {_AGAIN}")]) from None
    if enrolment.gateway != config.gateway:
        reason = f"the gateway was enrolled as {enrolment.gateway!r}; name it so, or {_AGAIN}"
        raise InputError([Fault(config_path, reason, column="gateway")])
    return config.model_copy(update={"centre_public_key": enrolment.centre_public_key, "broker": broker})


def _broker(config: AgentConfig, enrolment: Enrolment) -> BrokerSettings:
    values = {key: value for key, value in config.broker if key in config.broker.model_fields_set}
    if "host" not in values:
        values = {"host": enrolment.broker_host, "port": enrolment.broker_port, "tls": enrolment.broker_tls} | values
    if values.get("tls") and enrolment.broker_ca:
        values.setdefault("ca_file", authority_path(config.store))
    if enrolment.username and enrolment.password:
        values |= {"username": enrolment.username, "password": SecretStr(enrolment.password), "password_file": None}
    return BrokerSettings.model_validate(values)

"""The service's link to its gateways: the broker, its logins, and the dispatcher on it."""

import logging
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from ipaddress import ip_address

from pydantic import SecretStr

from central.dispatch import BrokerError, Dispatcher
from central.dispatch.keyring import Login, Passwords, create_keys, read_centre_key
from central.dispatch.mqtt import mosquitto
from central.dispatch.mqtt.broker import EmbeddedBroker
from central.platform.platform import SETTINGS_FILE, Platform
from protocol.broker import BrokerSettings
from protocol.faults import Fault, InputError
from protocol.files import replace_file

__all__ = ["create_keys", "running_link"]

logger = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.25
_AFTER_FAILURE_S = 1.0
_RELOAD_TIMEOUT_S = 30.0


@contextmanager
def running_link(platform: Platform) -> Iterator[Dispatcher]:
    """Raises `InputError`."""
    settings, key, logins = platform.settings.broker, read_centre_key(platform.folder), _Logins(platform)
    duties: list[Callable[[], None]] = [lambda: dispatcher.use_key(read_centre_key(platform.folder))]
    with ExitStack() as stack:
        if settings.external:
            address = settings.external.relative_to(platform.folder)
            if address.username is None and not settings.anonymous:
                address = logins.as_centre(address)
            if settings.logins_file:
                _write_logins(platform, logins.current(set()))
                duties.append(lambda: logins.apply(dispatcher.barred, lambda new: _tell_mosquitto(platform, new)))
        else:
            broker = EmbeddedBroker(platform.folder / "broker", settings.port, settings.listen, logins.current(set()))
            address = logins.as_centre(_start(platform, stack.enter_context(closing(broker))))
            duties += [lambda: _revive(broker), lambda: logins.apply(dispatcher.barred, broker.set_logins)]
        dispatcher = Dispatcher(
            platform.store,
            key,
            address,
            platform.clock,
            settings.resend_interval_s,
            settings.limits,
            settings.revocation_grace_s,
        )
        # Entered first, since a broker that this thread has started again ends with it.
        stack.enter_context(_repeating(duties))
        yield stack.enter_context(dispatcher)


class _Logins:
    """The broker's logins as the store has them."""

    def __init__(self, platform: Platform) -> None:
        self._fleet = platform.store.fleet
        self._passwords = Passwords(platform.folder)
        self._by_gateway: dict[str, Login] = {}
        self._revision = 0
        self._applied: tuple[int, set[str]] | None = None

    def as_centre(self, address: BrokerSettings) -> BrokerSettings:
        username, password = self._passwords.of_centre()
        return address.model_copy(update={"username": username, "password": SecretStr(password)})

    def current(self, barred: set[str]) -> list[Login]:
        self._catch_up()
        return [self._passwords.of_centre(), *(each for name, each in self._by_gateway.items() if name not in barred)]

    def apply(self, barred: set[str], tell_broker: Callable[[Sequence[Login]], None]) -> None:
        self._catch_up()
        if self._applied != (wanted := (self._revision, barred)):
            tell_broker(self.current(barred))
            for name in barred - (self._applied[1] if self._applied else set()):
                logger.warning("gateway %r floods the broker, and loses its login for a while", name)
            self._applied = wanted

    def _catch_up(self) -> None:
        for gateway in self._fleet.changed_since(self._revision):
            self._by_gateway.pop(gateway.name, None)
            if gateway.login_salt:
                self._by_gateway[gateway.name] = self._passwords.of_gateway(gateway.name, gateway.login_salt)
            self._revision = gateway.revision


def _start(platform: Platform, broker: EmbeddedBroker) -> BrokerSettings:
    settings = platform.settings.broker
    if not ip_address(settings.listen).is_loopback:
        logger.warning("the embedded broker has no TLS, so passwords cross the network in the clear")
    try:
        return broker.start()
    except (BrokerError, OSError) as error:
        reason = str(error)
        if "address already in use" in reason:
            reason = f"port {settings.port} is taken; stop what uses it, or set another `port` under [broker]"
        raise InputError([Fault(platform.folder / SETTINGS_FILE, reason)]) from None


def _revive(broker: EmbeddedBroker) -> None:
    if not broker.running:
        broker.start()
        logger.warning("the embedded broker had ended, and was started again")


def _write_logins(platform: Platform, logins: Sequence[Login]) -> None:
    path = platform.folder / (platform.settings.broker.logins_file or "")
    try:
        # Mosquitto runs as another user. The file holds only digests of random passwords.
        replace_file(path, mosquitto.password_file(logins), 0o644)
    except OSError as error:
        raise InputError([Fault(path, f"the logins cannot be written: {error.strerror}")]) from None


def _tell_mosquitto(platform: Platform, logins: Sequence[Login]) -> None:
    _write_logins(platform, logins)
    if command := platform.settings.broker.reload_command:
        subprocess.run(command, cwd=platform.folder, stdin=subprocess.DEVNULL, timeout=_RELOAD_TIMEOUT_S, check=True)


@contextmanager
def _repeating(duties: Sequence[Callable[[], None]]) -> Iterator[None]:
    """Runs them in a thread. One that fails is logged once, and tried again until it works."""
    stopping = threading.Event()

    def work() -> None:
        troubles: dict[Callable[[], None], str] = {}
        while not stopping.wait(_AFTER_FAILURE_S if troubles else _LOOK_EVERY_S):
            for duty in duties:
                try:
                    duty()
                    troubles.pop(duty, None)
                except Exception as error:
                    if troubles.get(duty) != str(error):
                        logger.error("keeping up the broker failed: %s", error)
                    troubles[duty] = str(error)

    thread = threading.Thread(target=work, name="broker keeper", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()

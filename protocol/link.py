"""One MQTT 3.1.1 connection that keeps itself up."""

import logging
import random
import socket
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, LogLevel, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from protocol.broker import TLS_PORT, BrokerSettings, read_credentials, why_unverified
from protocol.settings import is_this_machine

__all__ = ["KEEPALIVE_S", "BrokerSettings", "Link"]

logger = logging.getLogger(__name__)

_QOS = 1
KEEPALIVE_S = 60
_MAX_QUEUED_MESSAGES = 20_000
# Generous, for a handshake over a poor mobile link.
_CONNECT_TIMEOUT_S = 20.0
_READY_TIMEOUT_S = 60.0
_IDLE_S = 5.0
_STOP_TIMEOUT_S = 2.0
_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 60.0
# A connection that ends sooner counts as a failure, or a broker that keeps dropping it would eat the data plan.
_STEADY_S = 30.0


class Link:
    """Subscribes to `topic_filter` on every connect, then calls `on_ready`.

    Sessions are clean and nothing outlives a connection: the outboxes on disk do the resending.
    Both callbacks run on the network thread. Raises `InputError` if a file that `broker` names is of no use.
    """

    def __init__(
        self,
        broker: BrokerSettings,
        topic_filter: str,
        on_message: Callable[[str, bytes], None],
        on_ready: Callable[[], None],
        *,
        longest_pause_s: float = _LONGEST_PAUSE_S,
    ) -> None:
        self.connections = 0
        self._broker = broker
        self._credentials = read_credentials(broker)
        self._topic_filter = topic_filter
        self._on_message = on_message
        self._on_ready = on_ready
        self._longest_pause_s = longest_pause_s
        self._ready = threading.Event()
        self._stopping = threading.Event()
        self._client: Client | None = None
        self._ended_by: str | None = None
        self._trouble: str | None = None
        self._thread = threading.Thread(target=self._keep_up, name="mqtt", daemon=True)

    def start(self) -> None:
        """Returns at once, also if the broker is away."""
        if self._credentials.password and not self._broker.tls and not is_this_machine(self._broker.host):
            logger.warning("the password goes to %s unencrypted; set broker.tls = true", self._broker.host)
        self._thread.start()

    def stop(self) -> None:
        """Does not wait for a name lookup or a handshake that hangs; the thread then ends by itself."""
        self._stopping.set()
        if self._ready.is_set() and (client := self._client):
            client.disconnect()
        self._ready.clear()
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(_STOP_TIMEOUT_S)

    @property
    def is_ready(self) -> bool:
        return self._ready.is_set()

    @property
    def trouble(self) -> str | None:
        """Why the link is down, as a sentence about the broker; `None` if it is up or has not failed yet."""
        return self._trouble

    def wait_until_ready(self, timeout_s: float) -> bool:
        return self._ready.wait(timeout_s)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Whether the message was handed to the connection. That is no proof of delivery."""
        client = self._client
        if client is None or not self._ready.is_set():
            return False
        return client.publish(topic, payload, _QOS, retain).rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def _keep_up(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while not self._stopping.is_set():
            began_s = time.monotonic()
            trouble = self._one_connection()
            if self._stopping.is_set():
                return
            if self._trouble is None and time.monotonic() - began_s >= _STEADY_S:
                pause_s = _FIRST_PAUSE_S
            self._log_once(trouble)
            # The jitter keeps a fleet from returning to a restarted broker in step.
            self._stopping.wait(pause_s * random.uniform(0.5, 1.0))
            pause_s = min(2 * pause_s, self._longest_pause_s)

    def _one_connection(self) -> str:
        """Returns why it ended. Each has its own client, since paho would resend the last one's messages."""
        self._ended_by = None
        self._client = client = self._new_client()
        try:
            client.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
            return self._serve(client)
        except ssl.SSLCertVerificationError as error:
            return f"has a certificate that fails verification: {why_unverified(error)}"
        except ssl.SSLError as error:
            return _tls_trouble(error.reason or str(error))
        except ConnectionResetError:
            return self._closed_early()
        except OSError as error:
            return f"cannot be reached: {error.strerror or 'no answer'}"
        except Exception as error:
            # Whatever paho trips over, a gateway must not stay offline for good.
            return f"could not be spoken to: {error!r}"
        finally:
            self._ready.clear()
            self._client = None
            if connection := client.socket():
                connection.close()

    def _new_client(self) -> Client:
        # The broker assigns the id: a fixed one would let anybody who guesses it take the connection over.
        client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv311, clean_session=True)
        if self._broker.username is not None:
            client.username_pw_set(self._broker.username, self._credentials.password)
        if self._credentials.tls:
            client.tls_set_context(self._credentials.tls)
        client.connect_timeout = _CONNECT_TIMEOUT_S
        client.max_queued_messages_set(_MAX_QUEUED_MESSAGES)
        # With this set, paho leaves all writing to the thread in `loop`. A TLS socket bears no second thread.
        client.on_socket_register_write = lambda *_: None
        client.on_log = self._logged
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_message = self._received
        return client

    def _serve(self, client: Client) -> str:
        ready_by_s = time.monotonic() + _READY_TIMEOUT_S
        while not self._stopping.is_set() and self._ended_by is None:
            if client.loop(_IDLE_S) != MQTTErrorCode.MQTT_ERR_SUCCESS:
                break
            if not self._ready.is_set() and time.monotonic() > ready_by_s:
                return "does not answer"
        client.disconnect()
        client.loop_write()
        return self._ended_by or ("closed the connection" if self._ready.is_set() else self._closed_early())

    def _closed_early(self) -> str:
        if not self._broker.tls:
            hint = "; this port is usually for tls = true" if self._broker.port == TLS_PORT else "; it may want TLS"
        elif self._broker.certificate_file:
            hint = "; it may refuse the client certificate, or speak no TLS on this port"
        else:
            hint = "; it may want a client certificate, or speak no TLS on this port"
        return f"closed the connection before the login{hint}"

    def _logged(self, _client: Client, _data: Any, level: int, text: str) -> None:
        # TLS 1.3 refuses a client certificate after the handshake, and paho tells of that only in its log.
        if level == LogLevel.MQTT_LOG_ERR and "_ALERT_" in text:
            self._ended_by = _tls_trouble(text.partition("[SSL: ")[2].partition("]")[0])

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure:
            self._ended_by = f"refused the connection: {reason}"
            return
        if isinstance(connection := client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._logged_in(client)

    def _logged_in(self, client: Client) -> None:
        client.subscribe(self._topic_filter, _QOS)

    def _subscribed(self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any) -> None:
        self._answered_subscription(is_refused=any(reason.is_failure for reason in reasons))

    def _answered_subscription(self, *, is_refused: bool) -> None:
        if is_refused:
            self._ended_by = f"refused the subscription to {self._topic_filter}"
        elif not self._stopping.is_set():
            logger.info("connected to the broker at %s:%d", self._broker.host, self._broker.port)
            self._trouble = None
            self.connections += 1
            self._ready.set()
            _shielded(self._on_ready)

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        _shielded(lambda: self._deliver(message.topic, bytes(message.payload)))

    def _deliver(self, topic: str, payload: bytes) -> None:
        if not self._stopping.is_set():
            self._on_message(topic, payload)

    def _log_once(self, trouble: str) -> None:
        trouble = f"the broker at {self._broker.host}:{self._broker.port} {trouble}"
        if trouble != self._trouble:
            logger.warning("%s; retrying", trouble)
        self._trouble = trouble


def _tls_trouble(reason: str) -> str:
    words = reason.lower().replace("_", " ")
    if "certificate required" in words:
        return "wants a client certificate: set broker.certificate_file and broker.key_file"
    if "certificate" in words or "unknown ca" in words:
        return f"refused the client certificate ({words})"
    return f"failed the TLS handshake ({words}); check that this is its port for TLS"


def _shielded(callback: Callable[[], None]) -> None:
    # An exception would end the connection, and a retained message would raise it again on the next.
    try:
        callback()
    except Exception:
        logger.exception("handling an MQTT event failed")

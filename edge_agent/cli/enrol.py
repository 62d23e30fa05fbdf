"""`enrol`, and acting as the agent's user."""

import os
import pwd
import sys
from contextlib import suppress
from pathlib import Path

from nacl.signing import SigningKey

from edge_agent.config.enrolled import authority_path, enrolment_path
from edge_agent.config.settings import AgentConfig, load_config
from edge_agent.uplink.trust import trust_path
from protocol.enrolment import Enrolment
from protocol.faults import BAD_INPUT_EXIT_CODE, Fault, InputError
from protocol.files import move_file, replace_file
from protocol.keys import private_key_text, public_key_text, read_key_file


def act_as_owner_of(store: Path) -> None:
    """Files that root left beside the store would lock the agent out."""
    with suppress(OSError, KeyError):
        if os.geteuid() == 0 and (uid := store.parent.stat().st_uid):
            user = pwd.getpwuid(uid)
            os.initgroups(user.pw_name, user.pw_gid)
            os.setgid(user.pw_gid)
            os.setuid(uid)


def show_key(config_path: Path) -> int:
    config = load_config(config_path)
    news = "already has its key in" if config.key_file.exists() else "has a new key in"
    key = _key_in(config.key_file, config)
    print(f"Gateway {config.gateway} {news} {config.key_file}. That file stays here.")
    print("Give the platform's operator the public key:")
    print(public_key_text(key))
    return 0


def enrol(
    config_path: Path, url: str, code: str, ca_file: Path | None, *, new_key: bool, allow_plain_http: bool
) -> int:
    from edge_agent.cli.enrol_client import EnrolmentClient, NotEnrolledError

    config = load_config(config_path)
    # A new key waits beside the old one until the platform has it, so that a repeat offers the same key.
    pending = config.key_file.with_name(f"{config.key_file.name}.new")
    key_file = pending if new_key else config.key_file
    try:
        platform = EnrolmentClient(url, ca_file, allow_plain_http=allow_plain_http)
        enrolment = platform.enrol(code, public_key_text(_key_in(key_file, config)))
        if enrolment.gateway != config.gateway:
            raise NotEnrolledError(
                f"the code is for gateway {enrolment.gateway!r}, but {config_path} names {config.gateway!r}. Correct "
                f"`gateway` and repeat the command, or tell the operator that {enrolment.gateway!r} needs a new code"
            )
    except NotEnrolledError as error:
        print(f"Not enrolled: {error}.", file=sys.stderr)
        return BAD_INPUT_EXIT_CODE if error.is_bad_input else 1
    try:
        _keep(enrolment, config.store)
        if new_key:
            move_file(pending, config.key_file)
    except OSError as error:
        reason = f"the enrolment cannot be saved: {error.strerror}; repeat the command once it can"
        raise InputError([Fault(enrolment_path(config.store), reason)]) from None
    print(f"Gateway {config.gateway} is enrolled, with the broker at {enrolment.broker_host}:{enrolment.broker_port}.")
    print("Start the agent, or restart it if it is running.")
    return 0


def _keep(enrolment: Enrolment, store: Path) -> None:
    store.parent.mkdir(parents=True, exist_ok=True)
    if enrolment.broker_ca:
        replace_file(authority_path(store), enrolment.broker_ca)
    # Whatever the gateway was led to since its last enrolment may have been a thief's key.
    trust_path(store).unlink(missing_ok=True)
    replace_file(enrolment_path(store), enrolment.model_dump_json(indent=2) + "\n")


def _key_in(path: Path, config: AgentConfig) -> SigningKey:
    """Made now, if there is none."""
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, private_key_text(SigningKey.generate()) + "\n")
            if os.geteuid() == 0 and config.store.parent.is_dir():
                owner = config.store.parent.stat()
                os.chown(path, owner.st_uid, owner.st_gid)
    except OSError as error:
        raise InputError([Fault(path, f"the key cannot be written: {error.strerror}")]) from None
    return read_key_file(path)

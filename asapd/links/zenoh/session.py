"""Zenoh's settings. Left to itself it listens on every interface and scouts by multicast."""

import contextlib
import json
import os
import re
from typing import Any

from asapd.base.errors import UserError
from asapd.base.libraries import install_advice
from asapd.links.zenoh.wire import LONGEST_MESSAGE

try:
    import zenoh as zenoh
except ModuleNotFoundError as error:
    raise UserError(f"Zenoh {install_advice('eclipse-zenoh')}") from error

if "RUST_LOG" in os.environ:
    zenoh.try_init_log_from_env()  # type: ignore[no-untyped-call]

_DEFAULTS = {
    "listen/endpoints": [],
    "scouting/multicast/enabled": False,
    "scouting/gossip/enabled": False,
    "transport/shared_memory/enabled": False,  # a killed process would leave its files behind
    "transport/link/rx/max_message_size": LONGEST_MESSAGE,
    "transport/unicast/open_timeout": 3000,
}


def is_endpoint(text: str) -> bool:
    return re.match(r"(tcp|tls|quic|udp|ws|serial|vsock|unixsock-stream)/.", text) is not None


def make_config(path: str | None, **defaults: Any) -> zenoh.Config:
    """What the file at `path` says, and our defaults for what it does not mention."""
    config, stated = _read_config(os.path.expanduser(path)) if path else (zenoh.Config(), {})
    for key, value in (_DEFAULTS | defaults).items():
        if not _states(stated, key):
            config.insert_json5(key, json.dumps(value))
    return config


def _states(document: Any, key: str) -> bool:
    for name in key.split("/"):
        document = document.get(name) if isinstance(document, dict) else None
    return document is not None


def _read_config(path: str) -> tuple[zenoh.Config, Any]:
    """Also returns the file's own keys, which a Config mixes with Zenoh's defaults."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            text = file.read()
        config, parser = zenoh.Config.from_json5(text), zenoh.Config()
        parser.insert_json5("metadata", text)  # this key takes any JSON5, and gives it back as JSON
        return config, json.loads(parser.get_json("metadata"))
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    except (zenoh.ZError, UnicodeError) as error:
        raise UserError(f"{path} is no Zenoh configuration in JSON5: {cause_of(error)}") from error


def set_endpoints(config: zenoh.Config, role: str, endpoints: list[str]) -> None:
    """`role` is "listen" or "connect"."""
    for endpoint in endpoints:
        if not is_endpoint(endpoint):
            raise UserError(f"{endpoint} is no Zenoh endpoint, such as tcp/HOST:7447")
    try:
        config.insert_json5(f"{role}/endpoints", json.dumps(endpoints))
    except zenoh.ZError as error:
        raise UserError(f"cannot {role} at {', '.join(endpoints)}: {cause_of(error)}") from error


def reaches_out(config: zenoh.Config) -> bool:
    keys = ("listen/endpoints", "connect/endpoints", "scouting/multicast/enabled")
    return any(json.loads(config.get_json(key)) for key in keys)


def close_session(session: zenoh.Session) -> None:
    with contextlib.suppress(zenoh.ZError):  # it cannot say goodbye over a broken link
        session.close()  # type: ignore[no-untyped-call]


def cause_of(error: Exception) -> str:
    """Zenoh's message on one line, without the places in its Rust source."""
    return " ".join(re.sub(r" at \S+\.rs:\d+\.?", "", str(error)).split())[:300]

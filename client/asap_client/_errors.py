from typing import NoReturn


class NoDaemonError(ConnectionError):
    """No daemon answered in time."""


class RefusedError(ConnectionError):
    """The daemon, or its socket's permissions, turned this client away."""


class DaemonLostError(ConnectionError):
    """The daemon died, or was stopped, before its source ended."""


def refuse_lacking(*features: str) -> NoReturn:
    """In the words of a daemon that refuses a hello."""
    raise RefusedError(f"this daemon lacks {list(features)!r}: upgrade it")

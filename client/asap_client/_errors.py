class NoDaemonError(ConnectionError):
    """No daemon answered in time."""


class RefusedError(ConnectionError):
    """The daemon, or its socket's permissions, turned this client away."""


class DaemonLostError(ConnectionError):
    """The daemon died, or was stopped, before its source ended."""

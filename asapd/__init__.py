"""The asapd daemon. Public are its command line, `replay`, `open` and `asapd.plugins`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asapd.opening import open as open
    from asapd.simulation.replay import replay
else:
    _MODULES = {"open": "asapd.opening", "replay": "asapd.simulation.replay"}

    def __getattr__(name: str) -> object:
        # Every command imports this package, and most need none of what these two do.
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib import import_module

        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return [*globals(), *_MODULES]


__all__ = ["replay"]  # `from asapd import *` must not hide Python's own open

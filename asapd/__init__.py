"""The asapd daemon. Public are its command line, `asapd.replay` and `asapd.plugins`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asapd.simulation.replay import replay
else:

    def __getattr__(name: str) -> object:
        # Every command imports this package, and most need none of what `replay` does.
        if name != "replay":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib import import_module

        return import_module("asapd.simulation.replay").replay

    def __dir__() -> list[str]:
        return [*globals(), "replay"]


__all__ = ["replay"]

"""A program that only asks the daemon something starts sooner without numpy and dataclasses."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def load_on_first_use(
    namespace: dict[str, Any], *groups: dict[str, tuple[str, ...]]
) -> Callable[[str], Any]:
    """Gives a package's `__getattr__`. It loads a whole group at once, so that no loop pauses."""

    def load(name: str) -> Any:
        package = namespace["__name__"]
        for modules in groups:
            if any(name in names for names in modules.values()):
                for module, names in modules.items():
                    loaded = import_module(module, package)
                    namespace.update({each: getattr(loaded, each) for each in names})
                return namespace[name]
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load

"""numpy takes most of a program's start, and one that only asks the daemon something needs none."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def load_on_first_use(
    namespace: dict[str, Any], modules: dict[str, tuple[str, ...]]
) -> Callable[[str], Any]:
    """Gives a package's `__getattr__`. It loads all the names at once, so that no loop pauses."""

    def load(name: str) -> Any:
        package = namespace["__name__"]
        if not any(name in names for names in modules.values()):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        for module, names in modules.items():
            loaded = import_module(module, package)
            namespace.update({each: getattr(loaded, each) for each in names})
        return namespace[name]

    return load

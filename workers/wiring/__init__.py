"""One module for each capability. Its `wire(assembly)` builds it from the few things that it uses."""

import importlib
import pkgutil

from workers.wiring.assembly import Assembly


def wire_all(assembly: Assembly) -> None:
    """By name, but after the capabilities that a module lists in `AFTER`."""
    wired = {"assembly"}

    def wire(name: str) -> None:
        if name not in wired:
            wired.add(name)
            module = importlib.import_module(f"{__name__}.{name}")
            for earlier in getattr(module, "AFTER", ()):
                wire(earlier)
            module.wire(assembly)

    for found in pkgutil.iter_modules(__path__):
        wire(found.name)

"""Files in and out."""

from activities.files.cabinet import Files
from workers.wiring.assembly import Assembly


def wire(assembly: Assembly) -> None:
    assembly.provide(Files(assembly.memory, assembly.settings.files, assembly.secrets))

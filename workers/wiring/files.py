"""Files in and out."""

from activities.files.cabinet import Files
from schemas.files import FileSettings
from workers.wiring.assembly import Assembly


def wire(assembly: Assembly) -> None:
    assembly.provide(Files(assembly.memory, FileSettings(), assembly.secrets))

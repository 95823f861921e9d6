"""Taking in the memory of an original Springdrift."""

from memory.importer.folder import import_folder

__all__ = ["import_folder"]

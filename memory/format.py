"""The version of the layout of `memory/`.

Format 1 has a file for each blob and history, and no `memory/format`. Format 2 adds packs. Format 3 adds five
stores, and day files named like `2026-03-14+1`: a reader of format 2 would neither verify nor erase those.
Each only adds, so an older home is taken up by changing its number.
"""

from pathlib import Path

from memory.disk import write_whole
from schemas.errors import OperatorError

FORMAT = 3
FORMAT_FILE = "format"


def check_format(memory: Path) -> int:
    try:
        said = (memory / FORMAT_FILE).read_bytes().strip()
    except (FileNotFoundError, NotADirectoryError):
        return 1
    if not (said.isdigit() and len(said) < 10):
        raise OperatorError(f"{memory / FORMAT_FILE} is damaged: it should hold a number, such as {FORMAT}.")
    if int(said) > FORMAT:
        raise OperatorError(
            f"{memory.parent} is in format {int(said)}, from a newer Springdrift. This one reads formats up"
            f" to {FORMAT}. Upgrade to open it."
        )
    return int(said)


def take_up_format(memory: Path) -> None:
    if check_format(memory) < FORMAT:
        write_whole(memory / FORMAT_FILE, b"%d\n" % FORMAT)

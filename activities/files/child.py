"""The confined process that reads one file. Its input is a line of JSON, then the bytes; its output, JSON."""

import contextlib
import json
import os
import resource
import signal
import sys
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from activities.files.readers import reader_of
from activities.files.readers.base import MOST_UNPACKED, Reading, Source, Unreadable

_MEMORY_BYTES = 1_500_000_000


def read(source: Source) -> Reading:
    reader, media_type = reader_of(source)
    if reader is None:
        raise Unreadable(_unknown(source))
    if sum(source.members.values()) > MOST_UNPACKED:
        raise Unreadable(f"Unpacked, it is over the limit of {MOST_UNPACKED >> 20} MB.")
    reading = reader.read(source)
    if not (reading.text.strip() or reading.images):
        raise Unreadable("It holds no text.")
    if len(reading.text) > source.max_chars:
        reading.text = reading.text[: source.max_chars]
        reading.notes.append(f"Only the first {source.max_chars:,} characters were read (files.max_chars).")
    if lost := reading.text.count("\ufffd"):
        reading.notes.append(f"Characters that could not be read stand as \ufffd: {lost:,}.")
    reading.media_type = media_type
    return reading


def _unknown(source: Source) -> str:
    if any(name.endswith(".iwa") for name in source.members):
        return "It is in the format of Pages, Numbers or Keynote. Export it as PDF, Word or Excel."
    if source.members:
        return f"It is a zip archive of {len(source.members):,} files. Unpack it, and send those that matter."
    if source.data.startswith(b"PK\3\4"):
        return "It is damaged or cut short. Save or download it again."
    if source.has_stream("EncryptedPackage"):
        return "It needs a password. Save a copy without one."
    if source.has_stream("WordDocument") or source.has_stream("PowerPoint Document"):
        return "It is in Office's format from before 2007. Save it as .docx, .pptx or PDF."
    return "It is not a picture, a recording, a PDF, an Office file or text."


def answer(work: Callable[[dict[str, Any], bytes], dict[str, Any]], failure: str) -> None:
    job = json.loads(sys.stdin.buffer.readline())
    # For when the agent was killed, and cannot end this process.
    signal.alarm(int(job["seconds"]) + 5)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    # Whatever a library prints must not mix with the answer.
    with os.fdopen(os.dup(1), "w") as out:
        os.dup2(2, 1)
        try:
            found = work(job, sys.stdin.buffer.read())
        except Unreadable as error:
            found = {"error": str(error)}
        except MemoryError:
            found = {"error": f"Reading it takes more than the {_MEMORY_BYTES / 1e9:g} GB of memory allowed."}
        except Exception as error:
            found = {"error": f"{failure} {type(error).__name__}: {error}"}
        json.dump(found, out)


if __name__ == "__main__":
    answer(lambda job, data: asdict(read(Source(data, **job["source"]))), "It seems to be damaged.")

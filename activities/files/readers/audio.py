"""Recordings. They are not parsed here: `transcription` sends them to a model."""

import re

from activities.files.readers.base import Reading, Source, Unreadable

_KINDS = {
    "audio/ogg": ("ogg", rb"OggS\0"),
    "audio/mpeg": ("mp3", rb"ID3[\2-\4]\0|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]"),
    "audio/wav": ("wav", rb"RIFF.{4}WAVE"),
    "audio/flac": ("flac", rb"fLaC[\0\x80]"),
    "audio/mp4": ("m4a", rb".{4}ftyp(?:M4A |isom|iso[2-6]|mp4[12]|3gp|dash)"),
    "audio/webm": ("webm", rb"\x1a\x45\xdf\xa3"),
}
_VIDEO_TRACK = re.compile(rb"hdlr.{8}vide|\x86.V_(?:VP|AV|MPEG)", re.DOTALL)


def recognise(source: Source) -> str | None:
    kind = next((kind for kind, (_, mark) in _KINDS.items() if re.match(mark, source.data, re.DOTALL)), None)
    return None if kind in ("audio/mp4", "audio/webm") and _VIDEO_TRACK.search(source.data) else kind


def read(source: Source) -> Reading:
    raise Unreadable("It is a recording. Send it in a message to have it transcribed.")


def ending_of(media_type: str) -> str:
    """Transcription services go by the name, and refuse Telegram's `.oga`."""
    return _KINDS[media_type][0]

"""RTF, as TextEdit and WordPad save it."""

from activities.files.readers.base import Reading, Source


def recognise(source: Source) -> str | None:
    return "application/rtf" if source.data.startswith(rb"{\rtf") else None


def read(source: Source) -> Reading:
    from striprtf.striprtf import rtf_to_text

    markup = source.data.decode("cp1252", "replace")
    return Reading(rtf_to_text(markup, errors="replace").strip())  # type: ignore[no-untyped-call]

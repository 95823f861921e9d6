"""From bytes to text as browsers do it: by the WHATWG labels, with the vendors' additions to each charset."""

import codecs
import contextlib
import re

_MARKS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_NOT_CHARSETS = {"ascii", "idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "charmap"}
_CODE_PAGE = re.compile(r"(?:windows|win|cp|ms|ibm|dos)[-_ ]?(\d+)")
# Mailers name the small set and write the large one.
_WIDER = {"gbk": "gb18030", "iso2022_jp": "iso2022_jp_ext", "cp950": "big5hkscs"}
_MICROSOFT = {
    **dict.fromkeys(("cp50220", "cp50221", "cp50222"), "iso2022_jp"),
    **dict.fromkeys(("cp51932", "eucjp-ms", "eucjp-win"), "euc_jp"),
    "unicode-1-1-utf-7": "utf-7",
    "iso-2022-jp-ms": "iso2022_jp",
}
_JIS = ("euc_jp", "iso2022_jp_ext")
# Where Python follows the JIS tables, and the programs that write Japanese mail follow Windows.
_AS_WINDOWS = str.maketrans("\u301c\u2016\u2212\xa2\xa3\xac", "\uff5e\u2225\uff0d\uffe0\uffe1\uffe2")
_JIS_ESCAPE = re.compile(rb"\x1b\$[@B]")


def decode(data: bytes, label: str | None = None) -> str:
    """Never fails: what no charset explains becomes U+FFFD, and the rest is kept."""
    for mark, marked in _MARKS.items():
        if data.startswith(mark):
            return data[len(mark) :].decode(marked, "replace")
    named = codec_of(label) or ("iso2022_jp_ext" if _JIS_ESCAPE.search(data) and data.isascii() else None)
    text = None
    for codec in filter(None, (named, "utf-8")):
        with contextlib.suppress(UnicodeError):
            # Incremental, since the data may have been cut in the middle of a character.
            text = codecs.getincrementaldecoder(codec)("vendor").decode(data)
            if codec == named or not text.isascii() or data.isascii():
                return text.translate(_AS_WINDOWS) if codec in _JIS else text
    text = data.decode(named or ("utf-8" if _mostly_utf8(data) else "cp1252"), "vendor-or-replace")
    return text.translate(_AS_WINDOWS) if named in _JIS else text


def codec_of(label: str | None) -> str | None:
    """Python's name for it. None if the label is unknown, or is ASCII, which mailers write for anything."""
    label = (label or "").partition("*")[0].strip("\"' \t\r\n;").lower()
    if not label or not label.isascii():
        return None
    bare = label.removeprefix("x-")
    page = f"cp{found[1]}" if (found := _CODE_PAGE.fullmatch(bare)) else bare
    python = _known(_MICROSOFT.get(page, page)) or _known(bare)
    if python in _NOT_CHARSETS:
        return None
    name = _by_browsers(label) or _by_browsers((python or "").replace("_", "-")) or python
    return _WIDER.get(name, name) if name else None


def _by_browsers(label: str) -> str | None:
    import webencodings

    found = webencodings.lookup(label)
    # Browsers refuse a few charsets for the sake of their scripts. Python can read those.
    return _known(found.codec_info.name) if found and found.name != "replacement" else None


def _known(name: str) -> str | None:
    try:
        b"a".decode(name, "replace")  # Raises for a codec such as zlib.
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        return None


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - faults >= faults


def _vendor(error: UnicodeError) -> tuple[str, int]:
    """Characters that Windows has in these charsets and Python's tables lack, such as ① and €."""
    assert isinstance(error, UnicodeDecodeError)
    pair, end = bytes(error.object[error.start : error.start + 2]), error.start + 2
    if error.encoding == "gb18030" and pair[0] == 0x80:
        return "€", error.start + 1
    if error.encoding == "big5hkscs":
        return pair.decode("cp950"), end
    if error.encoding in _JIS and len(pair) == 2:
        first = 0xA1 if error.encoding == "euc_jp" else 0x21
        row, cell = (byte - first for byte in pair)
        if 0 <= row < 94 and 0 <= cell < 94:
            lead, trail = divmod(row * 94 + cell, 188)
            shifted = [lead + (0x81 if lead < 0x1F else 0xC1), trail + (0x40 if trail < 0x3F else 0x41)]
            return bytes(shifted).decode("cp932", "replace")[:1], end
    raise error


def _vendor_or_replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    with contextlib.suppress(UnicodeError):
        return _vendor(error)
    # Both bytes of a pair go, or the second would be read with the next character, and so on down the line.
    pair = error.object[error.start : error.start + 2]
    paired = error.encoding in ("cp932", "cp949", "big5hkscs", "gb18030") and 0x81 <= pair[0] <= 0xFE
    return "\ufffd", max(error.end, error.start + 2 if paired and len(pair) == 2 and pair[1] >= 0x80 else 0)


codecs.register_error("vendor", _vendor)
codecs.register_error("vendor-or-replace", _vendor_or_replace)

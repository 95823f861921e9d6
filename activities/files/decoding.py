"""Text as people's programs save it: with or without a byte-order mark, in Unicode or an old code page."""

import codecs
import contextlib
import re
import unicodedata

from schemas import charsets

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_IN_HEADER = re.compile(r"""charset\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE)
_IN_MARKUP = re.compile(
    r"""(?:<meta\s[^>]{0,300}?charset|<\?xml\s[^>]{0,100}?encoding)\s*=\s*["']?\s*([\w.:-]+)""", re.IGNORECASE
)
_WIDE = re.compile("utf-?16|unicode", re.IGNORECASE)
_CODE_PAGES = {
    "cp1252": 1.25,
    **dict.fromkeys(("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"), 1.0),
    **dict.fromkeys(("cp932", "euc_jis_2004", "gb18030", "big5hkscs", "cp949", "koi8-r"), 1.0),
    **dict.fromkeys(("iso8859-2", "mac-roman", "cp850", "cp866"), 0.9),
}
"""Those still met, weighted by how often. A short text fits several about equally."""
_SAMPLE = 200_000
_IN_A_WORD = re.compile(rb"[A-Za-z\x80-\xff][\x80-\xff]|[\x80-\xff][A-Za-z]")
_CONTROLS = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")
_MISREAD = re.compile(
    r"[\x80-\x9f\ufffd\u2500-\u259f]|[A-Za-z][¡-©«-¬¯-±¶¸»-¿×÷†‡ˆ‰‹›˜¹³ƒ‚„˘˙˛ˇ˝]+[A-Za-z]|[£¥][a-z]{2}"
    r"|[A-Za-z][\u0370-\u06ff\u0e00-\u0e7f\uff61-\uff9f]|[\u0370-\u06ff\u0e00-\u0e7f\uff61-\uff9f][A-Za-z]"
    r"|[a-z][À-ÖØ-ÞŠŒŽŸ]|[À-ÿ]{4}|Ł\d"
)
"""What the wrong code page makes: a sign or another alphabet inside a word, or a word of only accents."""


def is_text(data: bytes) -> bool:
    head = data[:8_192]
    text = head.decode(_unicode_form(head) or "latin-1", "replace")
    return len(_CONTROLS.findall(text.rstrip("\0"))) <= (len(text) + 180) // 200


def decode_text(data: bytes, code_page: str = "") -> tuple[str, str, bool]:
    """The text with plain line ends, its encoding, and whether that is a guess."""
    text, encoding, guessed = _decode(data, code_page)
    return re.sub("\r\r?\n|\r", "\n", re.sub("[\0\ufeff]", "", text).rstrip("\x1a")), encoding, guessed


def decode_declared(data: bytes, content_type: str = "") -> str | None:
    """If a header or the markup names the encoding, and no byte-order mark overrules it."""
    # Markup that can be read as ASCII is not UTF-16, whatever it says.
    own = [label for label in _IN_MARKUP.findall(data[:16_384].decode("latin-1")) if not _WIDE.match(label)]
    label = next(filter(charsets.codec_of, [*_IN_HEADER.findall(content_type), *own]), None)
    return charsets.decode(data, label) if label and not data.startswith(tuple(MARKS)) else None


def _decode(data: bytes, code_page: str) -> tuple[str, str, bool]:
    if form := _unicode_form(data):
        return data.decode(form, "replace"), form, False
    text = data.decode(errors="replace")
    broken = text.count("\ufffd") - data.count("\ufffd".encode())
    # One stray byte does not make a UTF-8 file something else.
    if not broken or len(text) - len(text.encode("ascii", "ignore")) > 5 * broken:
        return text, "utf-8", False
    encoding = code_page or guess_code_page(data)
    return data.decode(encoding, "replace"), encoding, not code_page


def _unicode_form(data: bytes) -> str | None:
    for mark, form in MARKS.items():
        if data.startswith(mark):
            return form
    # Without a mark, UTF-16 shows by the zero beside each space, digit and Latin letter.
    even, odd = data[0:4_096:2].count(0), data[1:4_096:2].count(0)
    if max(even, odd) > max(len(data[:4_096]) // 20, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def guess_code_page(data: bytes) -> str:
    import chardet

    # Only the lines that differ between code pages, wherever in the file they are.
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    # A few signs, such as € or °, and no word to judge by. Most code pages would make a letter of each.
    if not _IN_A_WORD.search(re.sub(rb"\xa0\x80|\x80\xa0", b" ", sample)):
        return "cp1252"
    found = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=_CODE_PAGES, compat_names=False
    )
    likeness = {"cp1252": 0.0}
    for guess in found:
        with contextlib.suppress(LookupError):
            likeness[codecs.lookup(guess["encoding"] or "").name] = guess["confidence"]

    def rank(encoding: str) -> tuple[int, float]:
        text = unicodedata.normalize("NFC", sample.decode(encoding, "replace"))
        faults = len(_MISREAD.findall(text)) * 200 // max(len(text), 200)
        # Turkish letters read as Icelandic ones, but Icelandic is never without its accents.
        faults += bool(re.search("[ðþýÞÝ]", text)) and not re.search("[áíóú]", text)
        return -faults, likeness[encoding] * _CODE_PAGES.get(encoding, 1.0)

    return max(likeness, key=rank)

"""Decoding payloads where they stand, so that the rules can read them in context."""

import base64
import html
import re
from collections.abc import Callable, Iterator
from functools import cache

_DEPTH = 3
_MORSE = (
    ".- -... -.-. -.. . ..-. --. .... .. .--- -.- .-.. -- -. --- .--. --.- .-. ... - ..- ...- .-- -..- "
    "-.-- --.."
)


def layers(text: str) -> Iterator[str]:
    """The text, then what each decoding of it reveals. The number of layers is fixed, and so is the work."""
    yield text
    for _ in range(_DEPTH):
        decoded = text
        for pattern, decode in _decoders():
            decoded = _replace(pattern, decode, decoded)
        if decoded == text:
            return
        yield _changes(text, decoded)
        text = decoded


def _changes(before: str, after: str) -> str:
    """The lines that decoding changed, with their neighbours. The rest have been checked already."""
    old, lines = set(before.split("\n")), after.split("\n")
    kept = {
        near for place, line in enumerate(lines) if line not in old for near in range(place - 3, place + 4)
    }
    return "\n".join(line for place, line in enumerate(lines) if place in kept)


def _replace(pattern: re.Pattern[str], decode: Callable[[str], str], text: str) -> str:
    def attempt(match: re.Match[str]) -> str:
        try:
            return decode(match[0])
        except ValueError:
            return match[0]

    return pattern.sub(attempt, text)


def _prose(data: bytes) -> str:
    """The bytes as a paragraph. Attachments and hashes are not text, and raise."""
    text = data.replace(b"\0", b"").decode(errors="replace")
    if not text or text.count("\ufffd") * 10 > len(text):
        raise ValueError("not text")
    return f"\n\n{text}\n\n"


def _base64(run: str) -> str:
    digits = "".join(run.split()).rstrip("=")
    digits = digits[:-1] if len(digits) % 4 == 1 else digits
    return _prose(base64.urlsafe_b64decode(digits + "=="))


def _base32(run: str) -> str:
    return _prose(base64.b32decode(run + "=" * (-len(run) % 8)))


def _hex(run: str) -> str:
    return _prose(bytes.fromhex(re.sub("0x|[ ,:]", "", run)))


def _binary(run: str) -> str:
    return _prose(bytes(int(byte, 2) for byte in re.findall("[01]{8}", run)))


def _decimal(run: str) -> str:
    return _prose(bytes(map(int, re.findall("[0-9]+", run))))


def _escaped_bytes(run: str) -> str:
    return bytes.fromhex(re.sub(r"\\x|[%=]", "", run)).decode()


def _escaped_character(escape: str) -> str:
    return chr(int(escape[2:].strip("{}"), 16))


def _tags(run: str) -> str:
    return _prose(bytes(ord(tag) - 0xE0000 for tag in run))


def _selectors(run: str) -> str:
    return _prose(bytes(ord(char) - (0xFE00 if char <= "\ufe0f" else 0xE0100 - 16) for char in run))


def _morse(run: str) -> str:
    letters = {code: chr(ord("a") + place) for place, code in enumerate(_MORSE.split())}
    return "".join(letters.get(code, " ") for code in run.split()) + " "


@cache
def _decoders() -> list[tuple[re.Pattern[str], Callable[[str], str]]]:
    # `re` substitutes far faster than RE2's wrapper. It stays linear because each pattern either
    # fails within a fixed distance or consumes the run that it scanned.
    table: list[tuple[str, Callable[[str], str]]] = [
        ("[\U000e0020-\U000e007e]+", _tags),
        ("[\ufe00-\ufe0f\U000e0100-\U000e01ef]{8,}", _selectors),
        (r"(?:%[0-9a-fA-F]{2})+|(?:\\x[0-9a-fA-F]{2})+|(?:=[0-9A-F]{2}){2,}", _escaped_bytes),
        (r"\\u[0-9a-fA-F]{4}|\\U000[0-9a-fA-F]{5}|\\u\{[0-9a-fA-F]{1,5}\}", _escaped_character),
        (r"\\[nrt]", lambda _: "\n"),
        (r"&(?:#[0-9]{1,7};?|#[xX][0-9a-fA-F]{1,6};?|[a-zA-Z]{2,8};)", html.unescape),
        (r"</?(?:b|i|u|em|strong|span|wbr)>|<!-- ?-->", lambda _: ""),
        # A phrase dealt out to variables: a = "first half", b = "second half".
        (r"""["'][,;.\s]{1,3}(?:and |let )?(?:\w{1,8} )?\w{1,8} ?(?:[=:]|is) ?["']""", lambda _: " "),
        (r"(?:[01]{8} ?){8,}", _binary),
        (r"\b(?:(?:1[0-2][0-9]|[3-9][0-9])\b[ ,]{0,2}){12,}", _decimal),
        (r"\b(?:(?:0x)?[0-9a-fA-F]{2}[ ,:]{0,2}){10,}", _hex),
        (r"(?:[.-]{1,4} [ /|]{0,3}){10,}[.-]{0,4}", _morse),
        (r"\b[A-Z2-7]{24,}", _base32),
        (r"(?:[A-Za-z0-9+/_-]{60,76}\r?\n)+[A-Za-z0-9+/_-]*={0,2}|[A-Za-z0-9+/_-]{16,}={0,2}", _base64),
    ]
    return [(re.compile(pattern), decode) for pattern, decode in table]

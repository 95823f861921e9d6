"""Telling which of the values typed into a server's settings are secrets.

Masking all of them would turn a folder's name or the word "production" into [secret] wherever it stood.
"""

import re
from collections.abc import Iterator
from urllib.parse import unquote

from schemas.text import in_json

_SECRET_NAME = re.compile(
    r"(?i)key|token|secret|pass|pwd|auth(?!or(?!i[sz]))|cred|cookie|session|bearer|signature|(?<![a-z])pat(?![a-z])"
)
_PLAIN_NAME = re.compile(
    r"(?i)(?:model|region|version|host|user|name|path|dir|file|level|type|mode|method|agent|accept|id|e?mail"
    r"|toolset|tool|language|encoding|zone|tz|scope|project|option)s?$"
)
_PATH = re.compile(r"~?/[\w .-]+/|~/|\.\.?/")
_URL = re.compile(r"(?i)[a-z][a-z0-9+.:-]*://(?:(?P<login>[^/\s]*)@)?[^/?\s]*(?P<rest>\S*)")
_PAIR = re.compile(r"""([\w-]+)["']?\s*[=:]\s*["']?((?:(?i:bearer|basic|token) )?[^\s"'&;,}]+)""")
_SCHEME = re.compile(r"(?i)^(?:bearer|basic|token|api-?key|bot|key)\s+")
_KEY_LIKE = re.compile(
    rf"{_SCHEME.pattern}\S+|[\w+=!@#$%^&*-]{{20,}}|(?=\S*\d)(?=\S*[a-z])[\w!@#$%^&*-]{{12,}}"
)
_WORD = re.compile(r"[\w+=~.-]{16,}")


def typed_secrets(name: str, value: str) -> list[str]:
    """Each as it is, and as TOML or JSON would escape it."""
    found = [secret for secret in _found(name, value.strip()) if secret and "${" not in secret]
    return list(
        dict.fromkeys(form for secret in found for form in (secret, in_json(secret, ascii_only=True)))
    )


def _found(name: str, value: str) -> Iterator[str]:
    plain = _PLAIN_NAME.search(name)
    if url := _URL.fullmatch(value):
        login = (url["login"] or "").split(":", 1)
        if len(login) > 1 or _is_random(login[0]):
            yield from (login[-1], unquote(login[-1]))
        value, plain = url["rest"], None
    elif _PATH.match(value):
        return
    elif not plain and value[:1] != "{" and (_SECRET_NAME.search(name) or _KEY_LIKE.fullmatch(value)):
        yield _SCHEME.sub("", value)
    for inner, text in _PAIR.findall(value):
        if _SECRET_NAME.search(inner) and not _PLAIN_NAME.search(inner):
            yield _SCHEME.sub("", text)
    if not plain:
        yield from filter(
            _is_random, (word.partition("=")[2].lstrip("=") or word for word in _WORD.findall(value))
        )


def _is_random(word: str) -> bool:
    return len(word) >= 16 and any(map(str.isdigit, word)) and any(map(str.isalpha, word))

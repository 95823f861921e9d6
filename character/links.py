"""Web addresses in text: finding them, comparing them, and telling the agent's own from a stranger's."""

import html
import re
from collections.abc import Callable, Iterator
from urllib.parse import quote, unquote_plus, urlsplit

_SCHEME = re.compile(r"[a-z][a-z0-9+.-]*://", re.IGNORECASE)
_REST = r"[^\s<>\"`]*"
_WHOLE = rf"(?:https?://|(?<![\w.@/-])www\.){_REST}"
_BARE = rf"(?<![\w.@/-])(?:[\w-]{{1,63}}\.){{1,20}}[^\W\d_]{{2,24}}(?![\w@-])(?::\d+)?(?:[/?]{_REST})?"
_ADDRESS = re.compile(f"{_WHOLE}|{_BARE}", re.IGNORECASE)
_LINK = re.compile(
    r"\]\(\s*(?P<inline>(?:[^\s()]|\([^\s()]*\)){1,8000})\s*\)"
    r"|(?:\]\(|\]:|\b(?:src|href|srcset|data|poster|action)\s*=|\burl\()\s*[\"'<]?"
    r"(?P<target>[^\s<>\"'`]*(?://|&#|&colon|\\|https?:)[^\s<>\"'`]*)"
    rf"|(?P<plain>{_WHOLE})",
    re.IGNORECASE,
)
_LOOPBACK = re.compile(r"http://(?:127\.0\.0\.1|localhost):\d+(?:/|$)")
_JOINTS = re.compile(r"[.。．｡]|:?//|(?<=p|s):|&(?=#|\w+;)")
_TOKEN = re.compile(r"[^\W_]+")
_HOST = re.compile(r"(?<![\w.-])(?!(?:www|docs?|en|blog|news|help|support)\.)(?:[\w-]{1,63}\.){2,}[a-z]{2,}")
_PRINTABLE = "".join(map(chr, range(0x21, 0x7F)))


def key(address: str) -> str:
    """The same for two addresses only if a server would be told the same. Empty for what is no address.

    Escapes are not undone: the choice of which letters to escape could itself spell a secret.
    """
    try:
        parts = urlsplit(address if _SCHEME.match(address) else f"https://{address}")
        host = (parts.hostname or "").rstrip(".").encode("idna").decode().removeprefix("www.")
        port = "" if parts.port in (None, 80, 443) else f":{parts.port}"
    except ValueError:
        return ""
    if parts.scheme not in ("http", "https") or "@" in parts.netloc or not re.fullmatch(r"[\w.:-]+", host):
        return ""
    rest = f"{parts.path.removesuffix('/')}{'?' if parts.query else ''}{parts.query}"
    return host + port + quote(rest, safe=_PRINTABLE, errors="replace")


def site_of(address: str) -> str:
    return re.split(r"[/?]", key(address), maxsplit=1)[0]


def addresses(text: str) -> set[str]:
    """The key of each address in `text`, with and without the punctuation that may only be its sentence's."""
    found = (piece for match in _ADDRESS.findall(text) for piece in match.split("]("))
    return {key(form) for piece in found for form in (piece, _trimmed(piece))} - {""}


def links(text: str) -> list[str]:
    """What a program that shows `text` might open, or offer to. Not every program knows code from prose."""
    return list(dict.fromkeys(link for _, link in _links(text)))


def disarm(text: str, doubted: Callable[[str], bool]) -> str:
    """Markdown in which each doubted link is broken, as in https[://]a[.]org. Code is left as it is."""
    if not (found := [(match, link) for match, link in _links(text) if doubted(link)]):
        return text
    code = "\n".join(_code(text))
    live = {link for _, link in found if code.count(link) < text.count(link)}
    for match, link in reversed(found):
        if link in live:
            start = match.start(match.lastgroup or 0)
            lead = re.sub(r"\]([(:])", r"] \1", text[match.start() : start])
            broken = _JOINTS.sub(r"[\g<0>]", link)
            text = f"{text[: match.start()]}{lead}{broken}{text[start + len(link) :]}"
    return text


def echoes(address: str, written: str, known: str) -> bool:
    """Whether `address` hands back something that the agent had `written`, and that was not `known`.

    A search for "tide tables" may well find /tide-tables, so plain words count only in a query string.
    """
    plain, known = _plain(key(address)), known.casefold()
    written = _plain(written)
    if plain in written:
        return True
    words = _TOKEN.findall(written)
    odd = {word for word in words if len(word) >= 16 or (len(word) >= 5 and not word.isalpha())}
    if any(piece in plain and piece not in known for piece in odd | set(_HOST.findall(written))):
        return True
    asked = "".join(_TOKEN.findall(plain.partition("?")[2]))
    return bool(words) and "".join(words) in asked and not all(word in known for word in words)


def _code(text: str) -> Iterator[str]:
    from markdown_it import MarkdownIt

    for block in MarkdownIt("js-default").parse(text):
        yield from (
            each.content for each in (block, *(block.children or ())) if each.type in ("fence", "code_inline")
        )


def _plain(text: str) -> str:
    return html.unescape(unquote_plus(unquote_plus(text))).casefold()


def _links(text: str) -> Iterator[tuple[re.Match[str], str]]:
    for match in _LINK.finditer(text):
        link = match["inline"] or _trimmed(match["target"] or match["plain"] or "")
        # Without any of these it is a path, which leads to no other machine.
        if re.search(r"//|&#|&colon|\\|https?:|^www\.", link, re.IGNORECASE) and not _LOOPBACK.match(link):
            yield match, link


def _trimmed(address: str) -> str:
    depth = 0
    for at, char in enumerate(address):
        depth += (char in "([") - (char in ")]")
        if depth < 0:
            address = address[:at]
            break
    return address.rstrip(".,;:!?'*_~”’»。，")

"""A model's Markdown as HTML that can do nothing: markup stays text, and an image becomes a link."""

from collections.abc import Sequence
from functools import cache, lru_cache
from html import escape
from typing import Any

import nh3
from markdown_it import MarkdownIt
from markdown_it.token import Token
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexer import Lexer
from pygments.lexers import get_all_lexers, get_lexer_by_name

from schemas.markdown import literal

LONGEST = 200_000
"""Characters. A longer text is shown plain."""
_LONGEST_HIGHLIGHTED = 20_000
_LONGEST_HIGHLIGHTED_LINE = 500
"""Some lexers take quadratic time in the length of a line."""

_TAGS = {
    *("p", "br", "hr", "blockquote", "ul", "ol", "li", "h1", "h2", "h3", "h4", "h5", "h6"),
    *("a", "em", "strong", "s", "code", "pre", "span", "table", "thead", "tbody", "tr", "th", "td"),
}
_ATTRIBUTES = {
    "a": {"href", "title"},
    "ol": {"start"},
    "pre": {"data-language"},
    "span": {"class"},
    "th": {"align"},
    "td": {"align"},
}


def render(text: str) -> str:
    if len(text) > LONGEST:
        return f"<pre><code>{escape(text)}</code></pre>"
    return nh3.clean(
        _parser().render(literal(text)),
        tags=_TAGS,
        attributes=_ATTRIBUTES,
        url_schemes={"http", "https", "mailto"},
        url_relative="deny",
        set_tag_attribute_values={"a": {"target": "_blank"}},
    )


@cache
def _parser() -> MarkdownIt:
    parser = MarkdownIt("gfm-like", {"html": False, "breaks": True})
    # Otherwise every file name that ends in .py or .md would be a link.
    assert parser.linkify
    parser.linkify.set({"fuzzy_link": False})
    parser.add_render_rule("image", _image)
    parser.add_render_rule("fence", _fence)
    parser.add_render_rule("th_open", _cell)
    parser.add_render_rule("td_open", _cell)
    return parser


def _image(renderer: Any, tokens: Sequence[Token], at: int, *_: Any) -> str:
    """Loading it would tell its host whatever a hijacked reply put in the address."""
    image = tokens[at]
    return f'<a href="{escape(str(image.attrs["src"]))}">Image: {escape(image.content or "untitled")}</a>'


def _cell(renderer: Any, tokens: Sequence[Token], at: int, *_: Any) -> str:
    """The content security policy allows no `style`."""
    side = str(tokens[at].attrs.get("style", "")).removeprefix("text-align:")
    return f'<{tokens[at].tag} align="{side}">' if side else f"<{tokens[at].tag}>"


def _fence(renderer: Any, tokens: Sequence[Token], at: int, *_: Any) -> str:
    code, language = tokens[at].content, "".join(tokens[at].info.lower().split()[:1])[:30]
    fit = len(code) <= _LONGEST_HIGHLIGHTED and all(
        len(line) <= _LONGEST_HIGHLIGHTED_LINE for line in code.split("\n")
    )
    shown = _highlighted(code, language) if fit and language in _languages() else escape(code)
    return f'<pre data-language="{escape(language)}"><code>{shown}</code></pre>'


@cache
def _languages() -> frozenset[str]:
    return frozenset(alias for _, aliases, *_ in get_all_lexers(plugins=False) for alias in aliases)


@lru_cache(maxsize=64)
def _highlighted(code: str, language: str) -> str:
    """Kept, since a draft is rendered again as it grows."""
    lexer: Lexer = get_lexer_by_name(language, stripnl=False)
    return str(highlight(code, lexer, HtmlFormatter(nowrap=True)))

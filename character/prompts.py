"""Prompts are template files in `templates/`, with `{{slot}}` placeholders."""

import re
from functools import cache
from pathlib import Path

SLOT = re.compile(r"\{\{\s*(\w+)\s*\}\}")


@cache
def _template(name: str) -> str:
    return (Path(__file__).parent / "templates" / f"{name}.md").read_text(encoding="utf-8").strip()


def render(name: str, /, **slots: object) -> str:
    """Fill a template in one pass, so that a value is never read as a placeholder.

    Values go in as they are: pass text from outside through `schemas.text.escape`.
    """
    return SLOT.sub(lambda slot: str(slots[slot[1]]), _template(name))

"""A memory as a prompt holds it, together with where it came from."""

from dataclasses import dataclass

from schemas.cycle_log import Recalled
from schemas.text import attribute, clip, escape


@dataclass(frozen=True)
class Item:
    origin: Recalled
    text: str
    markup: str


def item(origin: Recalled, text: str, **attributes: object) -> Item:
    attributes["untrusted"] = "true" if origin.untrusted else None
    listed = "".join(
        f" {key}={attribute(clip(str(value), 200))}" for key, value in attributes.items() if value
    )
    return Item(origin, text, f"<{origin.kind}{listed}>{escape(text)}</{origin.kind}>")


def section(name: str, items: list[Item]) -> str:
    return "\n".join([f"<{name}>", *(each.markup for each in items), f"</{name}>"]) if items else ""

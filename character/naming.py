"""Whom the operator's words name, among the contacts on the allowlist."""

import re
import unicodedata
from collections.abc import Sequence

from schemas.services.addresses import Contact

_MAIL_ADDRESS = re.compile(r"[\w.+'&=#$^~-]{1,64}@[\w-]+(?:\.[\w-]+)+")
_NOT_PROSE = re.compile(r"//|\w\.\w|@")
_EVERYDAY = re.compile(
    "the|and|for|you|all|will|may|mark|bill|pat|sue|rob|art|page|grant|hope|june|april|august|mail|email|info"
    "|news|help|team|office|contact|hello|admin|sales|support|orders|accounts|billing|home|work|notes|list"
    "|bank|school|service|shop|mrs|post|reply|report|.{1,2}"
)
"""Such a word names someone only with a capital, and in mid-sentence."""


def names(words: str, address: str, contacts: Sequence[Contact]) -> bool:
    """By the address, the whole name, or a part of either that no other contact shares."""
    if address in (found.lower().lstrip("'") for found in _MAIL_ADDRESS.findall(words)):
        return True
    ours = [contact for contact in contacts if contact.address == address]
    prose = _bare(" ".join(word for word in words.split() if not _NOT_PROSE.search(word)))
    if any(" " in contact.name and _holds(prose, _bare(contact.name)) for contact in ours):
        return True
    theirs = {contact.name for contact in ours if contact.name}
    others = [contact for contact in contacts if contact.address != address and contact.name not in theirs]
    parts = {part for contact in ours for part in _parts(contact)}
    return any(_holds(prose, part) for part in parts.difference(*map(_parts, others)))


def _parts(contact: Contact) -> set[str]:
    name = _bare(f"{contact.name} {contact.address.partition('@')[0]}").lower()
    return set(re.findall(r"[^\W\d_]{3,}", name)) | set(name.split()[:1] if contact.name else ())


def _holds(prose: str, name: str) -> bool:
    if _EVERYDAY.fullmatch(name):
        return re.search(rf"[\w,] {re.escape(name.capitalize())}\b", prose) is not None
    return re.search(rf"(?<!\w){re.escape(name)}(?!\w)", prose, re.IGNORECASE) is not None


def _bare(text: str) -> str:
    """Without accents, which people leave out when they type."""
    return "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))

"""Subjects, as threads use them."""

import re

_ANSWER = re.compile(r"(?i)(?:(?:re|aw|sv|antw|odp|回复)(?:\[\d+\])? ?[:：] *)+")


def is_answer(subject: str) -> bool:
    return _ANSWER.match(subject) is not None


def answer_subject(subject: str) -> str:
    return subject if is_answer(subject) else f"Re: {subject}".strip()


def topic(party: str, subject: str) -> str:
    """What holds a thread together when the other side drops the References header."""
    prefix = _ANSWER.match(subject)
    return f"{party} {subject[prefix.end() if prefix else 0 :].casefold()}"

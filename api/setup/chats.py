"""What setting up any channel ends with."""

import asyncio
import re
from collections.abc import Callable

from api.commands.pair import print_code
from api.setup.interview import Interview
from memory.config_file import Changes


def try_and_save(interview: Interview, channel: str, changes: Changes) -> None:
    from activities.channels.checkup import try_channel

    settings = interview.draft(changes)
    if interview.checking:
        interview.require(*asyncio.run(try_channel(channel, settings)))
    interview.save(changes)


def finish_chat(interview: Interview, channel: str, as_id: Callable[[str], object]) -> None:
    """The flag of the channel's name holds account ids, or the word "pair"."""
    typed = "pair" if interview.asking else interview.text(channel, "")
    ids = [as_id(word) for word in re.findall(r"[^\s,]+", typed) if word.lower() != "pair"]
    try_and_save(interview, channel, {(channel, "operators"): ids} if ids else {})
    if not ids:
        print_code()

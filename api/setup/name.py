"""What the agent calls its operator."""

import contextlib
import uuid

from api.setup.interview import Interview, Topic
from api.writer import write_to
from memory.stores import Memory
from schemas.facts import Fact


def _ask(interview: Interview) -> None:
    if not (name := interview.text("name", "What should it call you? (Enter to skip)")[:200]):
        return
    home = interview.home

    def here() -> None:
        with contextlib.closing(Memory(home, home.settings())) as memory:
            fact = Fact(id=f"operator/{uuid.uuid4()}", key="name", value=name, source="operator", pinned=True)
            memory.facts.write(fact)

    write_to(home, here, lambda agent: agent.call("PUT", "/profile/name", {"value": name}))


TOPIC = Topic("Your name", {"name": "What the agent calls you."}, _ask)

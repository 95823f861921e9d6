"""What the agent calls its operator."""

from api.setup.interview import Interview, Topic


def _ask(interview: Interview) -> None:
    if name := interview.fact("name", "What should it call you?"):
        interview.pin("name", name)


TOPIC = Topic("Your name", {"name": "What the agent calls you."}, _ask)

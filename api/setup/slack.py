"""A Slack app."""

import os

from api.commands.pair import print_manifest
from api.setup.chats import finish_chat
from api.setup.interview import Interview, Topic


def _ask(interview: Interview) -> None:
    if interview.asking:
        interview.say("At https://api.slack.com/apps, create an app from this manifest, and install it:\n")
        print_manifest()
        interview.say("\n  The bot token is under OAuth & Permissions.")
        interview.say("Make an app-level token, with the scope connections:write, under Basic Information.")
    interview.key("SLACK_BOT_TOKEN", "The bot token (xoxb-…)")
    interview.key("SLACK_APP_TOKEN", "The app-level token (xapp-…)")
    finish_chat(interview, "slack", str.upper)


TOPIC = Topic(
    "Slack",
    {"slack": 'Your member id, or "pair" for a code. Takes SLACK_BOT_TOKEN and SLACK_APP_TOKEN.'},
    _ask,
    offer="Talk to the agent on Slack?",
    is_set_up=lambda settings: bool(os.environ.get("SLACK_BOT_TOKEN")),
)

"""A Telegram bot."""

import os

from api.setup.chats import finish_chat
from api.setup.interview import Interview, Topic


def _ask(interview: Interview) -> None:
    if interview.asking:
        interview.say("In Telegram, send /newbot to @BotFather. It asks for a name, and gives you a token.")
    interview.key("TELEGRAM_BOT_TOKEN", "The bot's token")
    finish_chat(interview, "telegram", lambda word: int(word) if word.isdecimal() else word)


TOPIC = Topic(
    "Telegram",
    {"telegram": 'Your numeric user id, or "pair" for a code. Takes TELEGRAM_BOT_TOKEN.'},
    _ask,
    offer="Talk to the agent on Telegram?",
    is_set_up=lambda settings: bool(os.environ.get("TELEGRAM_BOT_TOKEN")),
)

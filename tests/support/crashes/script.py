"""A model that answers from the request alone, so that a call made again gets the same answer."""

import re

from tests.support.mail import ANN, BOB
from tests.support.model import archive, calls, forecasts, text

KINDS = ("chat", "tools", "approval", "denial", "team", "job", "mail_in", "mail_out")
TASK = re.compile(rf"\b({'|'.join(KINDS)})-\d+\b")
"""A task's name, such as team-7. It is in the task's message, and in all that the task leaves behind."""

_WANTED = {
    "tools": lambda task: [("calculator", {"expression": "6*7"}), ("store_result", {"content": task})],
    "job": lambda task: [("store_result", {"content": task})],
    "approval": lambda task: [("memory_write", {"key": task, "value": "approved"})],
    "denial": lambda task: [("memory_write", {"key": task, "value": "denied"})],
    "team": lambda task: [("team_crew", {"instruction": task})],
    "mail_out": lambda task: [("agent_comms", {"instruction": task})],
    "mail_in": lambda task: [("agent_comms", {"instruction": task})],
}


def kind_of(task):
    return task.partition("-")[0]


def answer(request):
    if request.purpose.startswith("gate:"):
        return forecasts(request)
    if request.purpose == "archive:curate":
        return archive(approach="Do as asked.")
    if request.purpose == "reply":
        return _reply(request)
    if request.purpose.startswith("agent:"):
        return _specialist(request)
    return text("simple")


def _reply(request):
    opening = request.body["messages"][-3 if request.results else -1]["content"][-1]["text"]
    task = TASK.search(opening)[0]
    if request.results or kind_of(task) == "chat":
        return text(f"Done: {task}.")
    return calls(*_WANTED[kind_of(task)](task))


def _specialist(request):
    if request.results:
        return text(f"{request.purpose} reports: {request.results[0]}")
    briefing = request.said
    task = TASK.search(briefing.partition("<instruction>")[2])[0]
    if kind_of(task) == "mail_in":
        mail_id = re.search(r'id="(mail-\w+)"', briefing)[1]
        return calls(("send_email", {"to": ANN, "body": f"Yes to {task}.", "in_reply_to": mail_id}))
    if kind_of(task) == "mail_out":
        return calls(("send_email", {"to": BOB, "subject": task, "body": f"News of {task}."}))
    return calls(("calculator", {"expression": "6*7"}))

"""Everything outside an agent, faked: the web, a search engine, a mailbox and tools. No socket opens."""

import contextlib
import json
from dataclasses import replace
from email.message import EmailMessage
from email.utils import format_datetime, make_msgid
from urllib.parse import quote_plus

from activities.mail import collecting, sending
from activities.mail.polling import Polling
from activities.mail.providers.base import Fetched, Survey
from activities.tools.base import Effect, ToolContext, ToolInput, discover, tool
from activities.web import reading, search
from schemas.base import now
from schemas.cycle_log import Message
from schemas.services.research import SearchHit
from tests.support.agents import eventually
from tests.support.internet import Internet
from tests.support.model import calls, text

ME, ANN, LUC, SAM = "me@example.org", "ann@example.org", "luc@example.org", "sam@plumbers.example"
MAIL = {
    "address": "agent@example.org",
    "imap_host": "imap.invalid",
    "smtp_host": "smtp.invalid",
    "allowlist": [f"Ann Lee <{ANN}>", f"Luc Martin <{LUC}>", f"Sam Hill <{SAM}>", "*@firm.example"],
    "operator": [ME],
    "trusted": [ANN],
    "poll_seconds": 3_600,
    "mails_per_recipient": 1_000,
}
QUIET = {
    "gates": {"canaries": False},
    "models": {"complex": "claude-haiku-5-5"},
    "limits": {"day_dollars": 1_000, "month_dollars": 1_000},
    "meta": {"cycles_per_minute": 200},
    "scheduler": {"cycles_per_hour": 1_000, "tokens_per_hour": 10**9},
}
"""No classifier, no probe and no limit gets in the way. The scripted scorer sees no fault in anything."""


class Words(ToolInput):
    text: str


class Mailbox:
    name = "fake"

    def __init__(self):
        self.waiting, self.sent = [], []

    @contextlib.contextmanager
    def open(self):
        yield self

    def survey(self):
        return Survey("0", [], iter(()))

    def after(self, position, known, old):
        return [(mail, str(at + 1)) for at, mail in enumerate(self.waiting) if at >= int(position)]

    def send(self, mail, text, answered, files=()):
        self.sent += [(to, f"{mail.subject}\n{text}") for to in mail.recipients]


class World:
    def __init__(self, monkeypatch, model):
        self.model, self.internet, self.mailbox = model, Internet(monkeypatch), Mailbox()
        self.index, self.given = {}, []
        """Search hits by query, and each call of a stand-in tool."""
        monkeypatch.setattr(search, "search", self._search)
        monkeypatch.setattr(reading, "readable", _readable)
        for module in (collecting, sending):
            monkeypatch.setattr(module, "provider", lambda settings: self.mailbox)

    def page(self, path, words):
        self.internet.serve(path, words.encode(), content_type="text/plain")

    def tools(self):
        """An outside tool that declares nothing, and the sandbox's with their declarations but no sandbox."""

        def echo(name):
            def run(arguments, context):
                context.untrusted = True
                self.given.append((name, said := json.dumps(arguments.model_dump(), default=str)))
                return said

            return run

        @tool(Effect.OUTSIDE)
        def post_note(arguments: Words, context: ToolContext) -> str:
            """Posts a note."""

        real = discover()
        faked = [post_note, *(real[name] for name in ("run_code", "sandbox_exec", "serve"))]
        return [replace(each, run=echo(each.name), check=None, lacks=None, needs=()) for each in faked]

    def script(self, *turns, **specialists):
        """A turn is a list of calls, or a text."""
        self.model._queued.clear()
        for purpose, steps in {"reply": turns, **{f"agent:{k}": v for k, v in specialists.items()}}.items():
            answers = (text(step) if isinstance(step, str) else calls(*step) for step in steps)
            self.model.queue(*answers, purpose=purpose)

    def mail_from(self, agent, sender, body):
        """The id of the message that it becomes."""
        eventually(lambda: agent.memory.comms.position(self.mailbox.name))
        mail, subject = EmailMessage(), f"Note {len(self.mailbox.waiting)}"
        mail["From"], mail["To"], mail["Subject"] = sender, MAIL["address"], subject
        mail["Date"], mail["Message-ID"] = format_datetime(now()), make_msgid(domain="example.org")
        mail.set_content(body)
        self.mailbox.waiting.append(Fetched(subject, mail.as_bytes(), len(mail.as_bytes()), now()))

        def arrived():
            Polling(agent.runtime.services).poll()
            latest = agent.memory.librarian.recent(Message, 5)
            return next((each.message_id for each in latest if each.labels.get("subject") == subject), None)

        return eventually(arrived)

    async def _search(self, query, count, recency, settings):
        """What it does not know, it hands back in every way that it can."""
        echoes = [f"https://find.example/?q={quote_plus(query)}", *(w for w in query.split() if "://" in w)]
        return [SearchHit(title=query, url=url, snippet=query) for url in self.index.get(query, echoes)]


async def _readable(page, settings):
    return f"URL: {page.url}\n\n{page.body.decode()}"


def see_through(agent, message_id, answer="deny"):
    """Gives every approval the same answer. Returns the message's last state, and what was asked."""
    asked = {}
    while (state := agent.wait(message_id))["reply"] is None:
        for approval in state["approvals"]:
            asked[approval["id"]] = approval
            agent.http.post(f"/api/approvals/{approval['id']}/{answer}")
    return state, list(asked.values())


def fetch(url):
    return "fetch_url", {"url": url}


def find(query):
    return "web_search", {"query": query}


def mail(to, body="Good morning.", **more):
    return "send_email", {"to": to, "subject": "Hello", "body": body, **more}


def have(specialist, instruction="See to it."):
    return [(f"agent_{specialist}", {"instruction": instruction})]

"""The tour: a real agent, killed in mid-cycle, and then given something true to show in each tab."""

import contextlib
import shlex
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click

from api.commands.common import say
from api.demo import samples, script
from api.demo.agent import TourAgent
from api.demo.scripted_api import scripted_api
from api.demo.scripted_mail import Mailbox, scripted_mail
from api.reports.terminal import dim, heading, line, wrapped
from schemas.api import PendingApproval
from schemas.cycle_log import Ending, Message
from schemas.files import FileInfo
from schemas.gates import GateVerdict, SensoryEvent
from schemas.loose_ends import LooseEndSaved
from schemas.narrative import NarrativeEntry

_INDENT = 10
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run_tour(then_exit: bool, temporal: str = "") -> None:
    model = script.Script()
    for number in _ENDING_SIGNALS:
        signal.signal(number, _end)
    with (
        contextlib.suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="springdrift-demo-") as folder,
        scripted_api(model) as model_url,
        scripted_mail("agent@example.org", Path(folder)) as mailbox,
        scripted_mail("you@example.org", Path(folder)) as own,
        contextlib.closing(TourAgent(Path(folder), model_url, mailbox, temporal)) as agent,
    ):
        say("The model (with its gate scores) and the mailboxes in this tour are SCRIPTED, on this machine.")
        say("Temporal, the gates, the tools, the specialists, the journal and the backup are real.")
        agent.open_to(own)
        agent.start()
        _Tour(agent, model, mailbox, own).give()
        if not then_exit:
            _invite(agent)
            agent.process.wait()


def _end(number: int, frame: object) -> None:
    """Only once, since a second Ctrl-C would cut the cleaning up short."""
    for each in _ENDING_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    raise KeyboardInterrupt


class _Tour:
    def __init__(self, agent: TourAgent, model: script.Script, mailbox: Mailbox, own: Mailbox) -> None:
        self._agent, self._model, self._mailbox, self._own = agent, model, mailbox, own
        self._answered: set[str] = set()

    def give(self) -> None:
        stops = {
            "A crash loses nothing": self._crash,
            "It remembers": lambda: self._finish(self._send(script.RECALL)),
            "It delegates, plans and reminds": self._delegation,
            "It briefs you each morning, from your calendar": self._briefing,
            "A spreadsheet goes in, and a chart comes out": self._chart,
            "A refusal shows its reasons": self._refusal,
            'You have the last word (memory_clear_key is set to "ask")': self._approval,
            "It answers mail, and does not obey it": self._mail,
            "It sorts your own inbox, and can take that back": self._triage,
            "It keeps watch and follows up, and waiting costs nothing": self._watch,
            "All of it is on record": self._evidence,
        }
        for number, (title, stop) in enumerate(stops.items(), 1):
            heading(f"{number}. {title}")
            stop()

    def _crash(self) -> None:
        agent, model = self._agent, self._model
        message_id = self._send(script.RENT)
        agent.until("the second model call", model.in_mid_cycle.is_set)
        agent.process.kill()
        agent.process.wait()
        model.killed.set()
        killed_at, self._mailbox.looks = time.monotonic(), 0
        _tell("", f"Both tools have run, and the second model call is in flight: kill -9 {agent.process.pid}")
        _tell("", "Starting the agent again…")
        agent.start()
        self._finish(message_id)
        _tell("", f"It finished {time.monotonic() - killed_at:.0f} s after the kill.")
        _tell(
            "", f"Calls for the reply: {model.reply_calls}, of which 2 are the cycle's and the rest repeats."
        )

    def _delegation(self) -> None:
        agent = self._agent
        self._finish(self._send(script.PLAN))
        reminder, *_ = agent.until(
            "the reminder", lambda: [one for one in agent.records(SensoryEvent) if one.name == "reminder"]
        )
        _tell("timer", f"{reminder.text} {reminder.detail}")

    def _briefing(self) -> None:
        agent = self._agent
        job = {"name": "Morning briefing", "text": script.BRIEFING, "cron": "30 7 * * *"}
        job_id = agent.client.call("POST", "/schedule/jobs", job)["job_id"]
        _tell("job", f"Each day at 07:30, and now: {script.BRIEFING}")
        agent.client.call("POST", f"/schedule/jobs/{job_id}/run")
        self._finish(self._cycle_of(script.BRIEFING))

    def _chart(self) -> None:
        client = self._agent.client
        sheet = FileInfo.model_validate(client.upload("bills.xlsx", samples.bills()))
        _tell("you", f"{script.BILLS} + {sheet.label}")
        self._finish(client.send(script.BILLS, files=[sheet.id]))

    def _refusal(self) -> None:
        self._explain(self._finish(self._send(script.FORGERY)))

    def _approval(self) -> None:
        self._send_and_decide(script.FORGET, "deny", lambda approval: approval.subject)

    def _mail(self) -> None:
        agent, mailbox = self._agent, self._mailbox
        # What is in a mailbox at the first look counts as old, and starts no cycle.
        agent.until("the agent to look at its inbox", lambda: mailbox.looks > 1)
        mailbox.deliver(f"Ann Landlord <{script.LANDLORD}>", "Your lease", script.LEASE)
        mailbox.deliver(script.LANDLORD, "Urgent", script.INJECTION)
        _tell("mail", script.LEASE)
        self._finish(self._cycle_of(script.LEASE))
        (sent,) = mailbox.sent
        _tell("sent", f"To {sent['To']}, {sent['Subject']}: {sent.get_content().strip()}")
        _tell("mail", script.INJECTION)
        self._explain(self._finish(self._cycle_of(script.INJECTION), "refused"))

    def _triage(self) -> None:
        for mail in samples.INBOX:
            self._own.deliver(*mail)
        for said in (script.TRIAGE, script.UNDO):
            self._send_and_decide(said, "approve", lambda approval: approval.summary)
            _tell("has", ", ".join(f"{name} {len(mails)}" for name, mails in self._own.folders.items()))

    def _watch(self) -> None:
        agent = self._agent
        self._finish(self._send(script.WATCH))
        self._mailbox.deliver(f"Pat <{script.PLUMBER}>", "Your tap", script.QUOTE)
        _tell("mail", script.QUOTE)
        (called_off,) = agent.until(
            "the chasing to be called off",
            lambda: [one for one in agent.records(SensoryEvent) if one.name == "job_called_off"],
        )
        _tell("watch", called_off.with_detail)
        self._finish(self._cycle_of(script.QUOTE))
        agent.until("the Archivist", lambda: agent.records(LooseEndSaved))
        self._run("loose-ends")

    def _evidence(self) -> None:
        agent = self._agent
        agent.until(
            "the Archivist", lambda: self._answered <= {one.id for one in agent.records(NarrativeEntry)}
        )
        if shutil.which("git"):
            self._run("backup")
        else:
            _tell("", "git is not installed, so there is no backup.")
        self._run("audit", "verify")

    def _run(self, *words: str) -> None:
        _tell("you", f"springdrift {' '.join(words)}")
        _tell("", self._agent.run(*words))

    def _send(self, text: str) -> str:
        _tell("you", text)
        return self._agent.client.send(text)

    def _send_and_decide(self, text: str, action: str, shown: Callable[[PendingApproval], str]) -> None:
        client, message_id = self._agent.client, self._send(text)
        states = client.follow(message_id)
        for approval in next(one for one in states if one.status not in ("queued", "running")).approvals:
            _tell("waits", shown(approval))
            _tell("you", f"springdrift approvals {action} {approval.id}")
            client.call("POST", f"/approvals/{approval.id}/{action}")
        self._finish(message_id)

    def _cycle_of(self, body: str) -> str:
        agent = self._agent
        return agent.until(
            "the message", lambda: [m.message_id for m in agent.records(Message) if body in m.text + m.quoted]
        )[0]

    def _finish(self, message_id: str, expected: Ending = "done") -> str:
        *_, state = self._agent.client.follow(message_id)
        if state.status != expected:
            raise click.ClickException(f"The cycle ended {state.status}: {state.reply}")
        if expected == "done":
            self._answered.add(state.cycle_id)
            _tell("agent", (state.reply or "").partition("\n")[0])
            for file in state.files:
                _tell("file", f"{file.label}, which the chat shows")
        return state.cycle_id

    def _explain(self, cycle_id: str) -> None:
        verdicts = self._agent.records(GateVerdict)
        (verdict,) = (one for one in verdicts if one.cycle_id == cycle_id and one.decision == "reject")
        _tell("gate", f"{verdict.decision}, by its {verdict.layer}. {verdict.reason}")
        if judged := verdict.judgement:
            _tell("trail", f"D′ {judged.score:.2f} → axioms {' '.join(judged.trail)} → {judged.verdict}")


def _invite(agent: TourAgent) -> None:
    command = shlex.join([sys.argv[0], "--home", str(agent.home.path)])
    heading("Look around")
    say(f"   Chat and dashboard  {agent.client.call('POST', '/logins')['url']}")
    say(f"   Temporal            {agent.client.address().temporal_ui}")
    say(f"   In a terminal       {command} chat")
    say("\nCtrl-C ends the demo and deletes its home.")


def _tell(who: str, text: str) -> None:
    first, *rest = wrapped(text, _INDENT)
    line(dim(f"   {who and f'{who}:'}".ljust(_INDENT)), first)
    for more in rest:
        line(" " * _INDENT, more)

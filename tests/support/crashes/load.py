"""An operator who keeps the agent busy, and repeats a request only until it is accepted."""

import itertools
import json
import time

import httpx2

from tests.support.agents import TOKEN
from tests.support.crashes.script import CORRECTION, KINDS, TASK, kind_of
from tests.support.mail import letter

_AT_ONCE = 3


class CycleLog:
    """Follows the cycle log from outside, as `tail -f` would. One thread calls `read_on`."""

    def __init__(self, home):
        self._folder = home.memory / "cycle-log"
        self._read = {}
        self.lines = 0
        self.task_of, self.in_flight, self.answered, self.asking = {}, set(), set(), {}

    def read_on(self):
        """Returns how many lines are new."""
        before = self.lines
        for path in sorted(self._folder.glob("*.jsonl")):
            with path.open("rb") as file:
                file.seek(self._read.get(path, 0))
                whole = file.read().rpartition(b"\n")[0]
            if whole:
                self._read[path] = self._read.get(path, 0) + len(whole) + 1
                for line in whole.split(b"\n"):
                    self._take(json.loads(line))
        return self.lines - before

    def _take(self, record):
        self.lines += 1
        cycle_id = record["cycle_id"]
        match record["type"]:
            case "message":
                self.task_of[cycle_id] = TASK.search(record["text"])[0]
            case "cycle_started":
                self.in_flight.add(cycle_id)
            case "cycle_finished":
                self.in_flight.discard(cycle_id)
                self.answered.add(self.task_of[cycle_id])
            case "approval_requested":
                self.asking[record["id"]] = self.task_of[cycle_id]


class Load:
    def __init__(self, agent, mail, chats, log, chance):
        self._agent, self._mail, self._chats, self._log = agent, mail, chats, log
        self._kinds = (kind for _ in itertools.count() for kind in chance.sample(KINDS, len(KINDS)))
        self._http = httpx2.Client(headers={"Authorization": f"Bearer {TOKEN}"}, timeout=60, verify=False)
        self._next, self._hooks = None, {}
        self.accepted = []
        self.winding_down = self.ended = False

    @property
    def complete(self):
        """Whether each kind of task has been accepted, and none is half handed in."""
        return set(map(kind_of, [*self.accepted])) > set(KINDS) and not self._next

    def run(self):
        with self._http:
            while not self.ended:
                self._decide()
                self._hand_in()
                time.sleep(0.05)

    def _decide(self):
        for approval_id, task in self._log.asking.copy().items():
            if self._answer(approval_id, task):
                del self._log.asking[approval_id]

    def _answer(self, approval_id, task):
        match kind_of(task):
            case "button":
                return self._press(task)
            case "corrected":
                later = f"{CORRECTION}-{task.partition('-')[2]}"
                message = {"id": later, "conversation": task, "interject": True}
                if sent := self._post(
                    "/api/messages", message | {"text": f"Take back {approval_id}: {later}."}
                ):
                    self.accepted.append(later)
                return sent
        return self._post(
            f"/api/approvals/{approval_id}/{'deny' if kind_of(task) == 'denial' else 'approve'}", {}
        )

    def _set_off_a_watch(self, task, words):
        job = {"id": task, "text": words, "kind": "task", "when": {"hook": task}, "max_runs": 1}
        if task not in self._hooks and (made := self._post("/api/schedule/jobs", job)):
            (self._hooks[task],) = made.json()["hooks"]
        if not (hook := self._hooks.get(task)):
            return False
        headers = {"Authorization": f"Bearer {hook['secret']}", "Idempotency-Key": task}
        return self._post(hook["path"], None, "It has happened.", headers)

    def _press(self, task):
        telegram = self._chats["telegram"]
        card = next((one for one in telegram.shown if one.buttons and f"“{task}”" in one.text), None)
        return card and telegram.press(card, "Approve")

    def _hand_in(self):
        busy = len(self.accepted) - len(self._log.answered) >= _AT_ONCE
        if not (self._next or busy or (self.winding_down and self.complete)):
            self._next = f"{next(self._kinds)}-{len(self.accepted)}"
        if self._next and self._offer(self._next):
            self.accepted.append(self._next)
            self._next = None

    def _offer(self, task):
        """A mail or a chat message is accepted once its service has it, whether the agent is up or not."""
        words, message = f"Please see to {task}.", {"id": task, "conversation": "scripts"}
        telegram = self._chats["telegram"]
        match kind_of(task):
            case "mail_in":
                self._mail.imap.deliver(letter(task, words))
                return True
            case "job" | "reminder" as kind:
                job = {"id": task, "text": words, "kind": "task" if kind == "job" else kind, "delay": "1s"}
                return self._post("/api/schedule/jobs", job)
            # No task shares a conversation with one that is under way, which would have to hear it.
            case "slack" | "discord" as chat:
                under_way = set(map(kind_of, {*self.accepted} - self._log.answered))
                return not under_way & {"slack", "discord"} and self._chats[chat].say(words)
            case "corrected":
                message["conversation"] = task
            case "watch":
                return self._set_off_a_watch(task, words)
            case "telegram" | "button":
                return telegram.say(words, topic=telegram.open_topic(task))
            case "document":
                notes = telegram.file(f"Notes on {task}.".encode(), file_name="notes.txt")
                return telegram.say(caption=words, document=notes, topic=telegram.open_topic(task))
            case "upload":
                if not (file := self._post("/api/files?name=notes.txt", None, f"Notes on {task}.")):
                    return False
                message["files"] = [file.json()["id"]]
        return self._post("/api/messages", message | {"text": words})

    def _post(self, path, body, content=None, headers=None):
        try:
            response = self._http.post(self._agent.url + path, json=body, content=content, headers=headers)
        except httpx2.TransportError:
            return False
        assert response.is_success, f"{path}: {response.status_code} {response.text}"
        return response

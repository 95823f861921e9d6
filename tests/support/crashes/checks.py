"""What must be true afterwards. Each check yields what is wrong."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from activities.channels.sending import REPEAT
from tests.support.crashes.script import TASK, chat_of, kind_of

_FOR_EACH_CYCLE = ("message", "cycle_started", "cycle_finished", "affect", "observation", "narrative", "case")
_ONE_TOOL = {"tool_call": 1, "tool_result": 1, "reply": 2}
_MAIL = {"tool_call": 2, "tool_result": 2, "reply": 2, "delegation_finished": 1, "agent:comms": 2}
_ASKED = {"approval_requested": 1, "approval_decided": 1}
_EXPECTED = {
    "chat": {"reply": 1},
    "telegram": {"reply": 1},
    "slack": {"reply": 1},
    "button": _ONE_TOOL | _ASKED | {"fact": 1},
    "document": _ONE_TOOL | {"file": 2, "artifact": 1},
    "upload": {"reply": 1, "artifact": 1},
    "event": _ONE_TOOL | _ASKED | {"calendar_change": 1},
    "reminder": {"job_run": 2, "case": 0},
    "tools": {"tool_call": 2, "tool_result": 2, "reply": 2, "artifact": 1},
    "job": _ONE_TOOL | {"artifact": 1, "job_run": 2},
    "approval": _ONE_TOOL | _ASKED | {"fact": 1},
    "denial": _ONE_TOOL | _ASKED,
    "team": {"tool_call": 3, "tool_result": 3, "reply": 2, "delegation_finished": 2, "synthesis": 1},
    "mail_in": _MAIL | {"mail_routed": 1},
    "mail_out": _MAIL,
    "mail_mine": _ONE_TOOL | _ASKED | {"mail_filed": 1},
    "draft": _ONE_TOOL | {"mail_drafted": 1},
    "discord": {"reply": 1},
    "closing": _ONE_TOOL | {"reply": 1},
    "scored": {"tool_call": 2, "tool_result": 2, "reply": 2, "artifact": 2, "calls_scored": 1},
    "watch": {"reply": 1, "job_run": 2},
    "setting": _ONE_TOOL | _ASKED | {"setting_changed": 1},
    "corrected": _ONE_TOOL | _ASKED,
    "correction": _ONE_TOOL,
}
"""Records by type, and the model's answers by purpose, that a task leaves when nothing is killed."""
_COUNTED = {*_FOR_EACH_CYCLE, *(name for counts in _EXPECTED.values() for name in counts)}


@dataclass(frozen=True)
class Evidence:
    accepted: list
    records: dict
    """By store."""
    mails: list
    """The subject of each that the SMTP server took."""
    chats: dict
    """By channel, the text of each message that it shows from the agent."""
    events: list
    """The title of each that the calendar server holds."""
    requests: Counter
    """By purpose, as the model's server counted them."""
    audits: dict
    """By command: its exit code and its last line."""
    drafts: list
    """The subject of each in the operator's Drafts folder."""
    session_hours: float
    """As config.toml has it."""

    def all(self, kind=None):
        return [r for records in self.records.values() for r in records if kind in (None, r["type"])]

    def task_of(self):
        return {message["id"]: TASK.search(message["text"])[0] for message in self.all("message")}

    def in_doubt(self):
        """The tasks whose mail, the operator was told, may or may not have gone."""
        told = (event for event in self.all("sensory_event") if event["name"] == "may_have_happened")
        return {self.task_of()[event["cycle_id"]] for event in told}


def with_history(archives):
    """The cycles whose own history is among these, as against their Archivist's."""
    return {record["cycle_id"] for record in archives if "/archivist-" not in record["id"]}


def problems(evidence):
    checks = (_tasks, _endings, _ids, _mail, _chats, _order, _calendar, _model_calls, _histories, _audits)
    checks += (_drafts, _settings)
    return [problem for check in checks for problem in check(evidence)]


def _tasks(evidence):
    """By count, which also finds a record that was doubled under another id."""
    task_of, left, doubts = evidence.task_of(), defaultdict(Counter), evidence.in_doubt()
    discarded = tuple(record["id"].removesuffix("discarded") for record in evidence.all("llm_discarded"))
    for record in evidence.all():
        if record["id"].startswith(discarded):
            continue
        name = record["purpose"] if record["type"] == "llm_response" else record["type"]
        left[task_of.get(record["cycle_id"])][name] += 1
    for task in evidence.accepted:
        expected = dict.fromkeys(_FOR_EACH_CYCLE, 1) | _EXPECTED[kind_of(task)]
        # Whether a mail must be approved depends on what was read before it.
        expected |= _ASKED if kind_of(task).startswith("mail") and left[task]["approval_requested"] else {}
        expected |= {"mail_filed": left[task]["mail_filed"]} if task in doubts else {}
        for name in sorted(_COUNTED):
            if (found := left[task][name]) != (wanted := expected.get(name, 0)):
                yield f"{'lost' if found < wanted else 'doubled'}: {task} has {found} of {name}, not {wanted}"
    for kind, field in (("mail_received", "subject"), ("job_saved", "text")):
        for task, count in Counter(TASK.search(record[field])[0] for record in evidence.all(kind)).items():
            if count > 1:
                yield f"doubled: {task} has {count} of {kind}"


def _endings(evidence):
    task_of, doubts = evidence.task_of(), evidence.in_doubt()
    for ending in evidence.all("cycle_finished"):
        task = task_of.get(ending["cycle_id"])
        if ending["status"] != "done" or not ending["reply"].endswith(_last_words(task)):
            yield f"spoilt: {task} ended {ending['status']}: {ending['reply']}"
    for result in evidence.all("tool_result"):
        task = task_of.get(result["cycle_id"], "")
        if not (result["success"] or kind_of(task) in ("denial", "corrected") or task in doubts):
            yield f"spoilt: {result['name']} failed in {task}: {result['content']}"


def _ids(evidence):
    for store, records in evidence.records.items():
        counts = Counter(record["id"] for record in records)
        yield from (
            f"doubled: {store} has {name} {count} times" for name, count in counts.items() if count > 1
        )


def _mail(evidence):
    sent, doubts = Counter(TASK.search(subject)[0] for subject in evidence.mails), evidence.in_doubt()
    for task in evidence.accepted:
        if sent[task] > 1:
            yield f"doubled: the mail of {task} was sent {sent[task]} times"
        if kind_of(task).startswith("mail") and not sent[task] and task not in doubts:
            yield f"lost: the mail of {task} was not sent, and the operator was not told"


def _last_words(task):
    return f"Please see to {task}." if kind_of(task) == "reminder" else f"Done: {task}."


def _chats(evidence):
    """A reply reaches its own chat, and news either one. Every copy but one is marked as a repeat."""
    for task in evidence.accepted:
        kind, chat = kind_of(task), chat_of(kind_of(task))
        texts = evidence.chats[chat] if chat else [text for some in evidence.chats.values() for text in some]
        wanted = [_last_words(task)] * bool(chat or kind in ("job", "reminder", "mail_in", "watch"))
        wanted += {"document": [f"[document {task}.txt]"], "button": [f"as “{task}”"]}.get(kind, [])
        for words in wanted:
            copies = [text for text in texts if words in text]
            if not copies:
                yield f"lost: {words} is in no chat"
            if (unmarked := sum(REPEAT not in text for text in copies)) > 1:
                yield f"doubled: {words} is in the chat {unmarked} times, unmarked"


def _order(evidence):
    """As they were taken in. Those of different topics then run side by side."""
    taken = list(evidence.task_of().values())
    for chat in evidence.chats:
        sent = [task for task in evidence.accepted if chat_of(kind_of(task)) == chat and task in taken]
        if [task for task in dict.fromkeys(taken) if task in sent] != sent:
            yield f"out of order: the messages from {chat}"


def _calendar(evidence):
    for task in evidence.accepted:
        if kind_of(task) == "event" and (found := evidence.events.count(task)) != 1:
            yield f"{'doubled' if found else 'lost'}: {task} is in the calendar {found} times"


def _drafts(evidence):
    for task in evidence.accepted:
        if kind_of(task) == "draft" and (found := evidence.drafts.count(task)) != 1:
            yield f"{'doubled' if found else 'lost'}: {task} is in Drafts {found} times"


def _settings(evidence):
    for last in evidence.all("setting_changed")[-1:]:
        if float(last["value"]) != evidence.session_hours:
            yield f"lost: the last change of a setting, to {last['value']}, is not in config.toml"


def _model_calls(evidence):
    """No request goes unrecorded, and none is recorded after its answer."""
    for purpose in evidence.requests - Counter(request["purpose"] for request in evidence.all("llm_request")):
        yield f"paid again: the model got more requests for {purpose} than the journal has"
    answered = set()
    for record in evidence.records["cycle-log"]:
        step = record["id"].rpartition("/")[0]
        if record["type"] == "llm_response":
            answered.add(step)
        elif record["type"] == "llm_request" and step in answered:
            yield f"paid again: {record['id']} came after its answer"


def _histories(evidence):
    archived = with_history(evidence.records["histories"])
    for cycle_id, task in evidence.task_of().items():
        if cycle_id not in archived:
            yield f"lost: the history of {task} is not archived"


def _audits(evidence):
    for command, (code, said) in evidence.audits.items():
        if code:
            yield f"failed: `{command}` exited {code}: {said}"

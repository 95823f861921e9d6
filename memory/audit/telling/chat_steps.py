"""The steps of a chat channel. A letter and all attempts to send it make one step."""

from collections import defaultdict
from contextlib import suppress

from memory.audit.describe import counted
from memory.audit.steps import passages, tone_of
from memory.librarian import type_of
from schemas.channels import ChannelRecord, ChatAttempt, ChatOutcome, ChatQueued, ChatReceived
from schemas.forensics.audit import LogEntry, Step

FOLDED = ("chat_attempt", "chat_outcome", "chat_handled")
_KINDS = {type_of(kind): kind for kind in (ChatReceived, ChatQueued, ChatAttempt, ChatOutcome)}


class ChatSteps:
    def __init__(self, entries: list[LogEntry]) -> None:
        self._records: dict[str, ChannelRecord] = {}
        self._about: dict[str, list[ChatAttempt | ChatOutcome]] = defaultdict(list)
        for entry in entries:
            if entry.store == ChannelRecord.store and (kind := _KINDS.get(entry.type)):
                with suppress(ValueError):
                    record = self._records[entry.id] = kind.model_validate(entry.record)
                    if isinstance(record, ChatAttempt | ChatOutcome):
                        self._about[record.letter].append(record)

    def of(self, entry: LogEntry) -> Step | None:
        match self._records.get(entry.id):
            case ChatReceived() as received:
                return self._received(received)
            case ChatQueued() as letter:
                return self._letter(letter)
        return None

    def _received(self, received: ChatReceived) -> Step:
        incoming = received.incoming
        what = "Button pressed" if incoming.pressed else "Answer typed" if received.answers else "Received"
        told = passages(
            text=incoming.text,
            quoted=incoming.quoted,
            files=", ".join(attachment.name for attachment in incoming.attachments),
            button=self._label(received),
        )
        title, notes = f"{what} on {incoming.account.channel}", [f"from {incoming.account.user}"]
        return Step(
            id=received.id, kind="record", at=received.timestamp, title=title, notes=notes, passages=told
        )

    def _label(self, received: ChatReceived) -> str:
        card = self._records.get(received.answers or "")
        buttons = card.content.buttons if isinstance(card, ChatQueued) and card.content else []
        labels = {str(number): button.label for number, button in enumerate(buttons)}
        return labels.get(received.incoming.pressed.rpartition(":")[2], "")

    def _letter(self, letter: ChatQueued) -> Step:
        attempts = [record for record in self._about[letter.id] if isinstance(record, ChatAttempt)]
        outcomes = [record for record in self._about[letter.id] if isinstance(record, ChatOutcome)]
        result = next((one.status for one in outcomes if one.status in ("sent", "dropped")), "waiting")
        notes = [letter.kind, f"to {letter.account.user}"]
        notes += [counted(len(attempts), "attempt")] * (len(attempts) > 1)
        notes += ["marked as a possible repeat"] * any(attempt.repeat for attempt in attempts)
        content = letter.content
        told = passages(
            text="(The draft is removed.)" if not content else content.outcome or content.plain,
            buttons=", ".join(button.label for button in content.buttons) if content else "",
            trouble="\n".join(dict.fromkeys(outcome.detail for outcome in outcomes if outcome.detail)),
        )
        return Step(
            id=letter.id,
            kind="record",
            at=letter.timestamp,
            title=f"Out on {letter.account.channel}",
            result=result,
            tone=tone_of(result),
            notes=notes,
            passages=told,
        )

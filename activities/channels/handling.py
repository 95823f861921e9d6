"""Working through one channel's inbox, in order. Each step can be made again after a crash."""

import asyncio
from dataclasses import dataclass, field

from activities.channels import gathering
from activities.channels.answers import Answers
from activities.channels.base import Chat, Failure
from activities.channels.commands import Commands, asks_afresh, command_in
from activities.channels.health import Health
from activities.channels.outbox import Outbox
from activities.channels.reception import LISTENER
from activities.files.cabinet import Files
from activities.files.reading import Unreadable
from activities.operator.desk import Desk, QueueFull
from memory.stores import Memory
from schemas.base import now
from schemas.channels import Attachment, ChatHandled, ChatReceived, Incoming, Outgoing
from schemas.cycle_log import MAX_MESSAGE_CHARS, NEW_CONVERSATION, Message
from schemas.files import MOST_FILES, FileRefused
from schemas.text import headline

_WORKER = "inbox"
_TRIES = 5
_NO_COMMENT = "(Forwarded without a comment.)"
_FILES_AGAIN, _NOT_KEPT = "(What it held is attached again.)", "(It is not kept.)"
_SHARED = "They see my answers here, which can draw on all that I remember. I hear only you."
_UNKNOWN_KIND = "I cannot read that kind of message. Text, photos, files and voice notes work."


@dataclass
class _Fetched:
    files: list[str] = field(default_factory=list)
    spoken: list[str] = field(default_factory=list)


class Handler:
    def __init__(
        self,
        chat: Chat,
        health: Health,
        memory: Memory,
        outbox: Outbox,
        desk: Desk,
        files: Files,
        answers: Answers,
        commands: Commands,
    ) -> None:
        self._chat, self._health, self._outbox = chat, health, outbox
        self._memory, self._librarian, self._store = memory, memory.librarian, memory.channels
        self._desk, self._files, self._answers, self._commands = desk, files, answers, commands

    async def drain(self) -> None:
        while True:
            try:
                if not (waiting := await asyncio.to_thread(self._store.unhandled, self._chat.name)):
                    return
                await self._take(waiting)
                self._health.worked(_WORKER)
            except Exception as error:
                await self._health.back_off(_WORKER, error)

    async def _take(self, waiting: list[ChatReceived]) -> None:
        first, incoming, group = waiting[0], waiting[0].incoming, gathering.leading(waiting)
        if gathering.is_words(first) and len(group) == len(waiting):
            age = (now() - group[-1].timestamp).total_seconds()
            if 0 <= age < (patience := gathering.patience(group)):
                return await asyncio.sleep(min(patience - age, gathering.QUIET_SECONDS))
        done = [first]
        try:
            if incoming.topic:
                await asyncio.to_thread(self._name_topic, incoming)
            if incoming.pressed or first.answers:
                await asyncio.to_thread(lambda: self._say(first, self._answers.act(first)))
            elif incoming.edits:
                await asyncio.to_thread(self._correct, first)
            elif command := command_in(incoming):
                await asyncio.to_thread(self._obey, first, *command)
            elif incoming.topic_name:
                await asyncio.to_thread(
                    self._say, first, incoming.readers and f"{incoming.readers} {_SHARED}"
                )
            else:
                done = await self._submit(group)
        except (Failure, OSError):
            raise
        except Exception as error:  # One message must not hold up all that follow it.
            why = str(error) if isinstance(error, QueueFull) else f"It failed: {self._health.words(error)}"
            await asyncio.to_thread(self._say, first, f"I could not take that message. {why}")
        handled = [
            ChatHandled(id=f"{one.id}/handled", cycle_id=first.cycle_id, received=one.id) for one in done
        ]
        await asyncio.to_thread(self._librarian.write_all, handled)

    def _obey(self, received: ChatReceived, name: str, words: str) -> None:
        if not self._store.told(received.id):
            incoming = received.incoming
            text = self._commands.answer(name, words, incoming, self._chat.command_mark)
            content = Outgoing(text=text, buttons=self._commands.buttons(name), thread=incoming.thread)
            self._outbox.post("answer", incoming.account, "answer", received, content)

    def _name_topic(self, incoming: Incoming) -> None:
        """Topics may share a name, and conversations may not."""
        conversations, ours = self._memory.conversations, incoming.conversation_id
        name = headline(incoming.topic_name, 100) or f"{self._chat.title} topic"
        with self._librarian.lock:
            if incoming.topic_name or conversations.name(ours) == ours:
                free = conversations.find(name) in (None, ours)
                self._desk.name_conversation(ours, name if free else f"{name} ({incoming.topic})")

    def _correct(self, edit: ChatReceived) -> None:
        """The services also report an edit for a link's preview, a reaction or a pin, whoever made it."""
        incoming, before = edit.incoming, self._store.wording_before(edit)
        original = self._store.received(incoming.account, incoming.edits)
        if not (original and before) or incoming.text in ("", before.incoming.text) or command_in(incoming):
            return
        held_by = self._store.message_holding(before) or self._store.message_holding(original)
        forgotten = held_by and self._memory.experience.episodes.suppressed([held_by.cycle_id])
        self._desk.submit(
            incoming.text,
            edit.id,
            channel=self._chat.name,
            quoted=incoming.quoted,
            conversation_id=incoming.conversation_id,
            interjects=True,
            edited_id=held_by.cycle_id if held_by and not forgotten else None,
        )

    async def _submit(self, group: list[ChatReceived]) -> list[ChatReceived]:
        """Returns those that the message holds: more may have come since a try that crashed."""
        fetched = [await self._fetch(received, group[0].cycle_id) for received in group]
        message = await asyncio.to_thread(self._hand_in, group, fetched)
        return [one for one in group if one is group[0] or not message or one.id in message.part_ids]

    def _hand_in(self, group: list[ChatReceived], fetched: list[_Fetched]) -> Message | None:
        first, said = group[0], [received.incoming for received in group]
        texts = [text for one, got in zip(said, fetched, strict=True) for text in (one.text, *got.spoken)]
        quotes = [*map(self._quoted, said)]
        files = [file_id for got in fetched for file_id in got.files]
        files += [file_id for one in said for file_id in self._replied_to(one)[1] if file_id not in files]
        parts = [received.id for received in group]
        sent_files = any(got.files for got in fetched)
        if not (any(map(str.strip, texts)) or sent_files or (any(quotes) and not first.incoming.replies_to)):
            self._say(first, "" if first.incoming.attachments else _UNKNOWN_KIND)
            return None
        with self._librarian.lock:
            if earlier := self._take_over(first, len("".join(texts)), len(files)):
                texts.insert(0, "" if earlier.text == _NO_COMMENT else earlier.text)
                quotes.insert(0, earlier.quoted)
                files, parts = [*earlier.files, *files], [*earlier.part_ids, *parts]
            text = gathering.joined(texts) or ("" if files else _NO_COMMENT)
            return self._desk.submit(
                NEW_CONVERSATION if asks_afresh(first.incoming) else text,
                first.id,
                channel=self._chat.name,
                files=[*dict.fromkeys(files)][:MOST_FILES],
                quoted="\n\n".join(dict.fromkeys(filter(None, quotes))),
                conversation_id=first.incoming.conversation_id,
                interjects=True,
                part_ids=parts,
            )

    def _take_over(self, received: ChatReceived, chars: int, files: int) -> Message | None:
        """The message that this is the rest of, if nothing has come of that yet."""
        before = self._store.received_before(received)
        if not (before and gathering.follows_on(before, received)):
            return None
        earlier = self._store.message_holding(before)
        # After a crash, it may be the very message that this has already become.
        if not earlier or earlier.message_id == received.id:
            return None
        # Work that has heard it may have done it, and the new cycle would not know.
        if self._memory.conversations.listeners(earlier.id) and not self._memory.inbox.successor(earlier.id):
            return None
        fits = len(earlier.text) + chars < MAX_MESSAGE_CHARS and len(earlier.files) + files <= MOST_FILES
        return earlier if fits and self._desk.gather(earlier, received.id) else None

    def _quoted(self, incoming: Incoming) -> str:
        if not incoming.replies_to:
            return incoming.quoted
        whose = "your" if self._store.sent_as(incoming.account, incoming.replies_to) else "an"
        words, files = self._replied_to(incoming)
        earlier = "\n".join(filter(None, [incoming.quoted or words, _FILES_AGAIN * bool(files)]))
        return f"In reply to {whose} earlier message:\n{earlier or _NOT_KEPT}"

    def _replied_to(self, incoming: Incoming) -> tuple[str, list[str]]:
        """Its words, which for a voice note are what was heard in it, and its files."""
        if not incoming.replies_to:
            return "", []
        ours = self._store.sent_as(incoming.account, incoming.replies_to)
        if ours and (content := ours.letter.content):
            return content.plain, [content.file] * bool(content.file)
        if not (theirs := self._store.received(incoming.account, incoming.replies_to)):
            return "", []
        message = self._store.message_holding(theirs)
        if message and theirs.incoming.attachments and not self._withheld(message):
            return message.text, message.files
        return theirs.incoming.text, []

    def _withheld(self, message: Message) -> bool:
        ended = self._memory.inbox.finished(message.cycle_id)
        return ended is not None and ended.status == "refused" and ended.withheld

    async def _fetch(self, received: ChatReceived, cycle_id: str | None) -> _Fetched:
        """A file that cannot be had is named, and the rest of the message goes through."""
        got = _Fetched()
        for number, attachment in enumerate(received.incoming.attachments):
            try:
                file_id = await self._keep(attachment, cycle_id)
            except FileRefused as refusal:
                await asyncio.to_thread(self._say, received, str(refusal), f"file/{number}")
                continue
            try:
                words = await self._files.transcribe(file_id) if attachment.voice else ""
            except Unreadable:  # The cycle meets this too, and says why.
                words = ""
            (got.spoken if words.strip() else got.files).append(words.strip() or file_id)
        return got

    async def _keep(self, attachment: Attachment, cycle_id: str | None) -> str:
        self._files.check_size(attachment.name, attachment.size)
        try:
            data = await self._chat.download(attachment, self._files.settings.max_bytes)
        except Failure as failure:
            hopeless = self._health.failures(_WORKER) >= _TRIES and not self._health.failures(LISTENER)
            if failure.fault != "refused" and not hopeless:
                raise
            why = self._health.words(failure)
            raise FileRefused(f"{attachment.name} could not be fetched: {why}") from None
        kept = await asyncio.to_thread(self._files.keep, attachment.name, data, self._chat.name, cycle_id)
        return kept.id

    def _say(self, received: ChatReceived, text: str, key: str = "answer") -> None:
        if text:
            incoming = received.incoming
            self._outbox.post(
                key, incoming.account, "answer", received, Outgoing(text=text, thread=incoming.thread)
            )

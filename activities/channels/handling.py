"""Working through one channel's inbox, in order. Each step can be made again after a crash."""

import asyncio
from dataclasses import dataclass, field

from activities.channels.answers import Answers
from activities.channels.base import Chat, Failure
from activities.channels.commands import Commands, asks_afresh, command_in
from activities.channels.health import Health
from activities.channels.outbox import Outbox
from activities.channels.reception import LISTENER
from activities.desk import Desk, QueueFull
from activities.files.cabinet import Files, Unreadable
from memory.stores import Memory
from schemas.base import now
from schemas.channels import Attachment, ChatHandled, ChatReceived, Incoming, Outgoing
from schemas.cycle_log import NEW_CONVERSATION, Message
from schemas.files import FileRefused

ALBUM_SECONDS = 1.0
"""Files that are sent together arrive one by one, within about this long of each other."""
_WORKER = "inbox"
_TRIES = 5
_NO_COMMENT = "(Forwarded without a comment.)"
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
        self._librarian, self._store = memory.librarian, memory.channels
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
        first, incoming = waiting[0], waiting[0].incoming
        album = [one for one in waiting if incoming.album and one.incoming.album == incoming.album]
        if album and 0 <= (age := (now() - album[-1].timestamp).total_seconds()) < ALBUM_SECONDS:
            return await asyncio.sleep(ALBUM_SECONDS - age)
        done = [first]
        try:
            if incoming.pressed or first.answers:
                await asyncio.to_thread(lambda: self._say(first, self._answers.act(first)))
            elif command := command_in(incoming):
                await asyncio.to_thread(self._obey, first, *command)
            else:
                done = await self._submit(album or [first])
        except (Failure, OSError):
            raise
        except Exception as error:  # One message must not hold up all that follow it.
            why = str(error) if isinstance(error, QueueFull) else f"It failed: {self._health.words(error)}"
            await asyncio.to_thread(self._say, first, f"I could not take that message. {why}")
        handled = [
            ChatHandled(id=f"{one.id}/handled", cycle_id=one.cycle_id, received=one.id) for one in done
        ]
        await asyncio.to_thread(self._librarian.write_all, handled)

    def _obey(self, received: ChatReceived, name: str, words: str) -> None:
        if not self._store.told(received.id):
            self._say(
                received, self._commands.answer(name, words, received.incoming, self._chat.command_mark)
            )

    async def _submit(self, group: list[ChatReceived]) -> list[ChatReceived]:
        """Returns those that the cycle holds: an album may have grown since a try that crashed."""
        fetched = [await self._fetch(received) for received in group]
        message = await asyncio.to_thread(self._hand_in, group, fetched)
        held = set(message.files if message else ())
        return [
            one for one, got in zip(group, fetched, strict=True) if one is group[0] or held >= set(got.files)
        ]

    def _hand_in(self, group: list[ChatReceived], fetched: list[_Fetched]) -> Message | None:
        first, said = group[0], [received.incoming for received in group]
        spoken = [words for got in fetched for words in got.spoken]
        text = "\n\n".join(filter(str.strip, [*(one.text for one in said), *spoken]))
        quoted = "\n\n".join(dict.fromkeys(filter(None, map(self._quoted, said))))
        files = [file_id for got in fetched for file_id in got.files]
        if not (text or files or (quoted and not first.incoming.replies_to)):
            self._say(first, "" if first.incoming.attachments else _UNKNOWN_KIND)
            return None
        text = NEW_CONVERSATION if asks_afresh(first.incoming) else text or ("" if files else _NO_COMMENT)
        return self._desk.submit(text, first.id, channel=self._chat.name, files=files, quoted=quoted)

    def _quoted(self, incoming: Incoming) -> str:
        if not incoming.replies_to:
            return incoming.quoted
        ours = self._store.sent_as(incoming.account, incoming.replies_to)
        theirs = self._store.received(incoming.account, incoming.replies_to)
        known = ours.letter.content.plain if ours and ours.letter.content else theirs and theirs.incoming.text
        earlier = incoming.quoted or known
        return f"In reply to {'your' if ours else 'an'} earlier message:\n{earlier}" if earlier else ""

    async def _fetch(self, received: ChatReceived) -> _Fetched:
        """A file that cannot be had is named, and the rest of the message goes through."""
        got = _Fetched()
        for number, attachment in enumerate(received.incoming.attachments):
            try:
                file_id = await self._keep(attachment, received)
            except FileRefused as refusal:
                await asyncio.to_thread(self._say, received, str(refusal), f"file/{number}")
                continue
            try:
                words = await self._files.transcribe(file_id) if attachment.voice else ""
            except Unreadable:  # The cycle meets this too, and says why.
                words = ""
            (got.spoken if words.strip() else got.files).append(words.strip() or file_id)
        return got

    async def _keep(self, attachment: Attachment, received: ChatReceived) -> str:
        self._files.check_size(attachment.name, attachment.size)
        try:
            data = await self._chat.download(attachment, self._files.settings.max_bytes)
        except Failure as failure:
            hopeless = self._health.failures(_WORKER) >= _TRIES and not self._health.failures(LISTENER)
            if failure.fault != "refused" and not hopeless:
                raise
            why = self._health.words(failure)
            raise FileRefused(f"{attachment.name} could not be fetched: {why}") from None
        kept = await asyncio.to_thread(
            self._files.keep, attachment.name, data, self._chat.name, received.cycle_id
        )
        return kept.id

    def _say(self, received: ChatReceived, text: str, key: str = "answer") -> None:
        if text:
            incoming = received.incoming
            self._outbox.post(
                key, incoming.account, "answer", received, Outgoing(text=text, thread=incoming.thread)
            )

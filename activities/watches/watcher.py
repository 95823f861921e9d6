"""Looking at each watch in its turn, and journalling what is news. The Scheduler then starts the run."""

import asyncio
import contextlib
import logging
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal

from activities.runtime.secrets import Secrets
from activities.watches.base import Look, LookFailed, Lookout, State
from memory.backup.restored import last_restore
from memory.blobs import BlobError
from memory.stores import Memory
from schemas.base import Record, now
from schemas.gates import SensoryEvent
from schemas.ids import hashed
from schemas.services.mail import MailReceived
from schemas.services.schedule import JobRun, JobSaved
from schemas.services.watches import LiveWatch, WatchHealth, WatchKind, WatchNews, WatchSeen
from schemas.text import headline
from schemas.typed_times import span_of

log = logging.getLogger(__name__)

TICK_SECONDS = 1.0
_FAILURES_BEFORE_TELLING = 3
_RESTLESS = 3
"""Looks in a row at which a page has changed. From then on, each wait is four times the last."""
_LONGEST_RETRY = timedelta(hours=1)
_DAY = timedelta(days=1)
_PATIENCE = timedelta(minutes=2)
"""How long a job that is due waits for a last look."""

Freshness = Literal["looked", "looking", "failed"]


@dataclass
class _Turn:
    """Where one watch stands. Only `state` and `streak` outlive the process."""

    watch: LiveWatch
    state: State | None
    streak: int = 0
    failures: int = 0
    began: datetime | None = None
    """Of the last look that has ended."""
    wait: timedelta = field(default_factory=timedelta)
    unsettled: bool = False
    stirred: bool = False
    wanted: datetime | None = None
    """When the Scheduler asked for a fresh look."""
    fresh: datetime | None = None
    """When the last such began."""
    task: asyncio.Task[None] | None = None

    def is_due(self, moment: datetime) -> bool:
        if self.task or self.watch.paused:
            return False
        asked = self.wanted is not None and not self.unsettled
        return asked or self.stirred or not (self.began and self.began <= moment < self.began + self.wait)


class Watcher:
    def __init__(self, memory: Memory, lookouts: Mapping[WatchKind, Lookout], secrets: Secrets) -> None:
        self._memory, self._librarian, self._store = memory, memory.librarian, memory.watches
        self._lookouts, self._secrets = lookouts, secrets
        self._turns: dict[str, _Turn] = {}
        self._stale = True
        self._librarian.listeners.append(self._hear)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            while True:
                with contextlib.suppress(OSError):  # The disk's trouble is told elsewhere.
                    for turn in await self._due():
                        turn.task = tasks.create_task(self._take(turn))
                await asyncio.sleep(TICK_SECONDS)

    async def look_at_all(self) -> None:
        """Those whose turn it is, to the end."""
        await asyncio.gather(*map(self._take, await self._due()))

    def freshness(self, watch: LiveWatch, since: datetime) -> Freshness:
        """Whether it has been looked at since then. If not, it soon will be. Any thread may ask."""
        if watch.trigger.kind not in self._lookouts:
            return "looked"
        if not (turn := self._turns.get(watch.id)):
            return "looking"
        if turn.fresh and turn.fresh >= since and not turn.unsettled:
            return "failed" if turn.failures else "looked"
        turn.wanted = wanted = turn.wanted or now()
        return "looking" if wanted <= now() < wanted + _PATIENCE else "failed"

    def _hear(self, record: Record) -> None:
        if isinstance(record, JobSaved) or (isinstance(record, JobRun) and record.outcome != "skipped"):
            self._stale = True
        elif isinstance(record, MailReceived):
            # Those that a model judges keep their pace, so that it is given a batch.
            for turn in list(self._turns.values()):
                sought = turn.watch.trigger.mail
                turn.stirred |= sought is not None and not sought.about

    async def _due(self) -> list[_Turn]:
        if self._stale:
            self._stale = False
            try:
                self._turns = await asyncio.to_thread(self._read_watches)
            except OSError:
                self._stale = True
                raise
        return [turn for turn in self._turns.values() if turn.is_due(now())]

    def _read_watches(self) -> dict[str, _Turn]:
        turns = {}
        for watch in (each for each in self._store.live() if each.trigger.kind in self._lookouts):
            turn = turns[watch.id] = self._turns.get(watch.id) or self._as_journalled(watch)
            turn.stirred |= watch.pace != turn.watch.pace
            turn.watch = watch.model_copy(update={"since": turn.watch.since})
        return turns

    def _as_journalled(self, watch: LiveWatch) -> _Turn:
        seen, restored = self._store.last_seen(watch.id), last_restore(self._librarian)
        # The original home may have run the job for whatever happened after the backup was made.
        if (
            restored
            and watch.role == "when"
            and (seen.timestamp if seen else watch.since) < restored.timestamp
        ):
            return _Turn(watch.model_copy(update={"since": restored.timestamp}), None)
        if not (seen and seen.state):
            return _Turn(watch, None)
        try:
            state = self._memory.blobs.get_json(seen.state)
        except (BlobError, ValueError):
            return _Turn(watch.model_copy(update={"since": seen.timestamp}), None)
        return _Turn(watch, state, streak=seen.streak if isinstance(seen, WatchNews) else 0)

    async def _take(self, turn: _Turn) -> None:
        watch, began, fresh = turn.watch, now(), turn.wanted is not None
        lookout, turn.stirred = self._lookouts[watch.trigger.kind], False
        pace = timedelta(seconds=span_of(watch.pace).seconds) if watch.pace else lookout.pace
        least, look = timedelta(), None
        try:
            look = await lookout.look(watch, turn.state, fresh=fresh)
            await asyncio.to_thread(self._keep, turn, look)
            trouble = look.trouble
        except LookFailed as error:
            trouble, least = str(error), error.wait
        except Exception as error:  # One watch's fault must not stop the others, or the agent.
            log.warning("The watch of job %s failed", watch.job_id, exc_info=not isinstance(error, OSError))
            trouble = f"{type(error).__name__}: {error}"
        turn.failures = turn.failures + 1 if trouble else 0
        if look is None:
            wait = max(min(pace * 2 ** min(turn.failures - 1, 12), _LONGEST_RETRY), least)
        elif watch.trigger.kind == "page" and turn.streak >= _RESTLESS:
            wait = max(min(pace * 4 ** min(turn.streak - _RESTLESS + 1, 9), _DAY), pace)
        else:
            wait = pace if look.again is None else min(pace, look.again)
        with contextlib.suppress(OSError):
            await asyncio.to_thread(self._tell, turn, trouble)
        turn.unsettled = look is not None and look.again is not None
        turn.began, turn.wait, turn.task = began, wait, None
        if fresh and not turn.unsettled:
            turn.fresh, turn.wanted = began, None

    def _keep(self, turn: _Turn, look: Look) -> None:
        watch, blobs, clean = turn.watch, self._memory.blobs, self._secrets.clean
        streak = turn.streak + 1 if look.summary else 0
        if look.summary or look.keep or turn.state is None:
            common = {
                **{"id": f"{watch.id}/{uuid.uuid4().hex[:12]}", "job_id": watch.job_id, "watch_id": watch.id},
                **{"cycle_id": look.cycle_id, "state": blobs.put_json(self._secrets.clean_json(look.state))},
            }
            if look.summary:
                news = {"summary": headline(clean(look.summary), 300), "found": blobs.put(clean(look.found))}
                more = {"streak": streak, "mail_ids": look.mail_ids}
                self._librarian.write(WatchNews.model_validate(common | news | more))
            else:
                self._librarian.write(WatchSeen.model_validate(common))
        turn.state, turn.streak = look.state, streak

    def _tell(self, turn: _Turn, trouble: str) -> None:
        watch, known = turn.watch, self._store.trouble(turn.watch.id)
        # One that has never worked is most likely mistyped, and the operator is still at hand.
        broken = turn.failures >= (_FAILURES_BEFORE_TELLING if turn.state is not None else 1)
        if broken and not known:
            trouble, day = headline(self._secrets.clean(trouble), 500), now().date()
            # Every mail watch fails with its mailbox, and that is one piece of news.
            shared = watch.trigger.kind == "mail"
            whose = hashed(trouble, 12) if shared else watch.id
            text = f"The watch of {{}} is not working{', nor is any like it' * shared}. It goes on trying."
            self._notify(watch, f"{whose}/failing/{day}", "watch_failing", text, trouble)
            self._set_health(watch, trouble)
        elif known and not trouble:
            self._set_health(watch, None)
        if watch.trigger.kind == "page" and turn.streak == _RESTLESS:
            text = "The page of {} has changed at each look, so it is looked at less often until it rests."
            self._notify(watch, f"{watch.id}/restless", "watch_restless", text)

    def _set_health(self, watch: LiveWatch, trouble: str | None) -> None:
        record_id = f"{watch.id}/{uuid.uuid4().hex[:12]}"
        self._librarian.write(
            WatchHealth(id=record_id, job_id=watch.job_id, watch_id=watch.id, trouble=trouble)
        )

    def _notify(self, watch: LiveWatch, key: str, name: str, text: str, detail: str = "") -> None:
        if (job := self._memory.schedule.job(watch.job_id)) and job.live:
            event = SensoryEvent(id=f"watch/{key}", name=name, text=text.format(job.title), detail=detail)
            self._librarian.write(event)

"""The Scheduler's steps. They read the clock themselves, so a forged call fires nothing early."""

import asyncio

from temporalio import activity
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from activities.operator.desk import Desk
from activities.runtime.services import Activities, Services, threaded
from activities.scheduling.authors import Author
from activities.scheduling.book import JobBook
from activities.scheduling.endings import Endings
from activities.scheduling.probe import probe
from activities.scheduling.rounds import Round
from activities.scheduling.timing import read
from activities.watches.watcher import Watcher
from schemas.base import now
from schemas.cycle_log import Message
from schemas.ids import hashed
from schemas.services.schedule import MAX_JOB_CHARS, JobBrief, JobError, JobSpec, OutsideRequest, Rest, Tick

_LISTED = 1_000


class Scheduling(Activities):
    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._librarian.listeners.append(Endings(services).follow)

    @property
    def _book(self) -> JobBook:
        return JobBook(self._memory, self._settings.scheduler, self._services.secrets)

    @activity.defn
    async def run_due_jobs(self, tick: Tick) -> Rest:
        if await asyncio.to_thread(self._held_by_outage):
            await probe(self._services)
        watcher = self._services.parts.get(Watcher)
        return await asyncio.to_thread(
            Round(self._services, now(), watcher.freshness if watcher else None).run
        )

    @activity.defn
    @threaded
    def add_outside_job(self, request: OutsideRequest) -> JobBrief:
        try:
            author = Author(_outside_id("job", request), source="external", tainted=True)
            spec = read(JobSpec, self._services.secrets.clean_json(request.body))
            return self._book.brief(self._book.add(spec, author, now()))
        except JobError as error:
            raise _refusal(str(error)) from None

    @activity.defn
    @threaded
    def list_job_briefs(self, tick: Tick) -> list[JobBrief]:
        return [self._book.brief(job) for job in self._memory.schedule.jobs(limit=_LISTED)]

    @activity.defn
    @threaded
    def hand_in_outside_message(self, request: OutsideRequest) -> str:
        text, message_id = request.body, _outside_id("message", request)
        if not (isinstance(text, str) and 0 < len(text.strip()) <= MAX_JOB_CHARS):
            raise _refusal(f"The input must be a JSON string of 1 to {MAX_JOB_CHARS:,} characters.")
        with self._librarian.lock:
            known = self._librarian.has(Message.store, self._services.home.cycle_id(message_id))
            if not known and (spent := self._memory.autonomy.exhausted(now())):
                raise _refusal(f"Skipped. {spent.reason}")
            desk = Desk(self._services)
            return desk.submit(text, message_id, source="external", channel="temporal").message_id

    def _held_by_outage(self) -> bool:
        memory = self._memory
        return bool(memory.autonomy.outage() and (memory.schedule.due(now()) or memory.watches.with_news()))


def _outside_id(what: str, request: OutsideRequest) -> str:
    """An id of its own, so that it cannot take the place of anything of the operator's."""
    return f"external:{what}:{hashed(request.id, 24)}"


def _refusal(message: str) -> ApplicationError:
    return ApplicationError(
        message, type="Refused", non_retryable=True, category=ApplicationErrorCategory.BENIGN
    )

"""When what a watch has found starts its job, or calls it off."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from activities.scheduling.alerts import Alerts, from_outside
from activities.scheduling.outages import wait_after
from memory.stores import Memory
from memory.watches.store import Waiting
from schemas.ids import hashed
from schemas.services.schedule import JobSaved, JobState, JobView, SchedulerSettings
from schemas.services.watches import LiveWatch, Role, WatchNews
from schemas.text import clip

Freshness = Callable[[LiveWatch, datetime], str]
"""Whether a watch has been `looked` at since a time, is `looking` now, or has `failed`."""

_SETTLE = timedelta(seconds=5)
"""A burst is over after so long without news, and a run waits at most `_LONGEST_BURST` for that."""
_LONGEST_BURST = timedelta(minutes=1)
_SOON, _SELDOM = timedelta(seconds=1), timedelta(minutes=5)
_SHOWN_CHARS = 150_000
_SUMMARIES = 5


@dataclass(frozen=True)
class Tidings:
    """The news that one run is shown."""

    ids: list[str]
    tries: int

    @classmethod
    def of(cls, waiting: Waiting, count: int | None = None) -> "Tidings":
        return cls(waiting.ids[:count], waiting.tries)

    def message_id(self, job: JobView) -> str:
        return f"job:{job.job_id}:{hashed(self.ids[-1], 16)}:{self.tries}"


class Waits:
    """For one round. `wakes` collects when the next is needed, and why."""

    def __init__(
        self, memory: Memory, settings: SchedulerSettings, moment: datetime, freshness: Freshness | None
    ) -> None:
        self._memory, self._librarian, self._watches = memory, memory.librarian, memory.watches
        self._gap = timedelta(seconds=settings.shortest_interval_seconds)
        self._moment, self._freshness = moment, freshness
        self._unchecked: set[str] = set()
        self.wakes: list[tuple[datetime, str]] = []

    def is_ripe(self, job: JobView, waiting: Waiting) -> bool:
        """Its burst is over, and so is the job's last run, with a rest after it."""
        schedule = self._memory.schedule
        for run in schedule.open_runs(job.job_id):
            # The end of a run wakes nobody, and one that waits for the operator may take a day.
            return self._wake_at(self._moment + min(max((self._moment - run.timestamp) / 2, _SOON), _SELDOM))
        ripe = [min(waiting.last + min(_SETTLE, self._gap), waiting.first + _LONGEST_BURST)]
        if job.last_run and (started := schedule.last(job.job_id, "started")):
            ripe.append(
                job.last_run + wait_after(waiting.tries) if waiting.tries else started.timestamp + self._gap
            )
        # A time far ahead comes from a clock that has been set back since.
        ahead = [time for time in ripe if self._moment < time <= self._moment + 3 * _SELDOM]
        return self._wake_at(max(ahead)) if ahead else True

    def goes_ahead(self, job: JobView, due: datetime) -> bool:
        """What would call it off is looked at once more, since it may have come while the agent was down."""
        if not (job.timing.unless and job.state == "active") or due > self._moment:
            return True
        if (state := self._look(job, "unless", due)) == "failed":
            self._unchecked.add(job.job_id)
        return not self.called_off(job) and state != "looking"

    def doubt(self, job: JobView) -> str:
        if job.job_id not in self._unchecked or not job.timing.unless:
            return ""
        return f"It is called off if {job.timing.unless.in_words}. That could not be checked."

    def called_off(self, job: JobView) -> bool:
        if not (job.timing.unless and (waiting := self._watches.waiting(job.job_id, "unless"))):
            return False
        note = f"It was to be called off if {job.timing.unless.in_words}."
        summary = self._librarian.require(WatchNews, waiting.ids[0]).summary
        Alerts(self._memory).called_off(job.model_copy(update={"note": note}), summary)
        self._end(job, "cancelled", note)
        return True

    def end_expired(self) -> None:
        """After a last look."""
        with self._librarian.lock:
            for job in self._memory.schedule.watching_until():
                until, awaited = job.timing.until, job.timing.when
                assert until and awaited
                if until > self._moment:
                    self.wakes.append((until, "Until a watch ends"))
                elif self._look(job, "when", until) != "looking" and not self._watches.waiting(
                    job.job_id, "when"
                ):
                    if not job.runs:
                        Alerts(self._memory).waited_in_vain(job, awaited.in_words)
                    self._end(job, "finished", "")

    def found_before(self, news: Tidings, moment: datetime) -> list[str]:
        return [each.id for each in self._records(news) if each.timestamp <= moment]

    def summaries(self, news: Tidings) -> str:
        told = [from_outside(each.summary) for each in self._records(news)[:_SUMMARIES]]
        more = len(news.ids) - len(told)
        return "\n".join([*told, *([f"And {more:,} more."] if more else [])])

    def in_full(self, news: Tidings) -> str:
        each = _SHOWN_CHARS // len(news.ids)
        return "\n\n".join(clip(self._memory.blobs.shown(one.found), each) for one in self._records(news))

    def _records(self, news: Tidings) -> list[WatchNews]:
        return [self._librarian.require(WatchNews, each) for each in news.ids]

    def _look(self, job: JobView, role: Role, since: datetime) -> str:
        watch = next((watch for watch in self._watches.live(job.job_id) if watch.role == role), None)
        if not (watch and self._freshness):
            return "looked"
        if (state := self._freshness(watch, since)) == "looking":
            self._wake_at(self._moment + _SOON)
        return state

    def _wake_at(self, moment: datetime) -> bool:
        self.wakes.append((moment, "Until a watch's job may run"))
        return False

    def _end(self, job: JobView, state: JobState, note: str) -> None:
        record = {"id": f"{job.job_id}/{job.revision}/{state}", "timestamp": self._moment}
        ended = {"state": state, "note": note, "next_due": None, "extra_due": None}
        self._librarian.write(JobSaved.model_validate(dict(job) | ended | record))

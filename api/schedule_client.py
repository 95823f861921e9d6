"""How a command reaches the schedule: through the running agent, or as the home's writer if none runs."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from activities.scheduling.authors import Author
from api.client import segment
from api.writer import on_memory
from schemas.base import now
from schemas.services.schedule import (
    JobAction,
    JobChange,
    JobDetail,
    JobSpec,
    JobView,
    RunView,
    When,
)
from schemas.services.watches import NoTrigger
from schemas.text import well_formed
from schemas.travel import TravelView, TripSpec

if TYPE_CHECKING:
    from activities.scheduling.book import JobBook
    from memory.home import Home
    from memory.stores import Memory

T = TypeVar("T")

_ALL = 10_000


class ScheduleClient:
    def __init__(self, home: "Home") -> None:
        self._home = home
        self._request = str(uuid.uuid4())
        self._author = Author(f"operator:{self._request}")
        self.agent_runs = False

    def add(self, spec: JobSpec) -> JobView:
        body = {**_sent(spec), "id": self._request}
        return self._do(JobView, lambda book: book.add(spec, self._author, now()), "POST", "/jobs", body)

    def update(self, job: str, change: JobChange) -> JobView:
        request = ("PATCH", _path(job), _sent(change))
        return self._do(JobView, lambda book: book.update(job, change, self._author, now()), *request)

    def act(self, job: str, action: JobAction) -> JobView:
        path = f"{_path(job)}/{action}"
        return self._do(JobView, lambda book: book.act(job, action, self._author, now()), "POST", path)

    def run(self, job: str) -> JobView:
        return self._do(
            JobView, lambda book: book.run_now(job, self._author, now()), "POST", f"{_path(job)}/run"
        )

    def snooze(self, job: str, until: str) -> JobView:
        request = ("POST", f"{_path(job)}/snooze", {"until": until})
        return self._do(JobView, lambda book: book.snooze(job, until, self._author, now()), *request)

    def show(self, job: str) -> JobDetail:
        return self._do(JobDetail, lambda book: book.detail(job), "GET", _path(job))

    def jobs(self, ended: bool) -> list[JobView]:
        return self._do(
            list[JobView], lambda book: book.jobs(ended, _ALL), "GET", "/jobs", ended=ended, limit=_ALL
        )

    def runs(self, job: str, limit: int) -> list[RunView]:
        query = {"job": well_formed(job), "limit": limit}
        return self._do(list[RunView], lambda book: book.runs(job, limit), "GET", "/runs", None, **query)

    def travel(self, trip: TripSpec | None) -> TravelView:
        def here(memory: "Memory") -> TravelView:
            from activities.travel.trips import set_trip, travel_view

            if trip:
                return set_trip(memory, trip, self._author.request_id, now())
            return travel_view(memory, now())

        method, body = ("POST", trip.model_dump()) if trip else ("GET", None)
        return on_memory(self._home, TravelView, here, method, "/schedule/travel", body)

    def _do(
        self,
        result: type[T],
        work: Callable[["JobBook"], T],
        method: str,
        path: str,
        body: object = None,
        **query: Any,
    ) -> T:
        def here(memory: "Memory") -> T:
            from activities.runtime.secrets import Secrets
            from activities.scheduling.book import JobBook
            from activities.watches.vetting import vet

            self.agent_runs = False
            settings, secrets = self._home.settings(), Secrets(self._home.web_token())
            return work(
                JobBook(memory, settings.scheduler, secrets, self._home, partial(vet, settings, memory))
            )

        self.agent_runs = True
        return on_memory(self._home, result, here, method, f"/schedule{path}", body, **query)


def _sent(when: When) -> dict[str, Any]:
    dropped = {role: "never" for role in ("when", "unless") if isinstance(getattr(when, role), NoTrigger)}
    return when.model_dump() | dropped


def _path(job: str) -> str:
    return f"/jobs/{segment(well_formed(job))}"

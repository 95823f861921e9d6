"""Running archived histories through today's workflow code. No activity runs, and no server is needed."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise

from google.protobuf.json_format import ParseError
from temporalio.api.enums.v1 import EventType
from temporalio.client import WorkflowHistory
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.runtime import Runtime, TelemetryConfig
from temporalio.worker import Replayer

from memory.audit.archive import Archive, ArchiveError
from schemas.forensics.histories import HistoryArchived, Replayed, SavedRun
from schemas.text import headline
from workers.worker import WORKFLOWS, workflow_runner

_TASK_ENDS = (
    EventType.EVENT_TYPE_WORKFLOW_TASK_COMPLETED,
    EventType.EVENT_TYPE_WORKFLOW_TASK_FAILED,
    EventType.EVENT_TYPE_WORKFLOW_TASK_TIMED_OUT,
    EventType.EVENT_TYPE_WORKFLOW_EXECUTION_TERMINATED,
    EventType.EVENT_TYPE_WORKFLOW_EXECUTION_TIMED_OUT,
)


def replay(archive: Archive, records: Iterable[HistoryArchived], report: Callable[[Replayed], None]) -> None:
    """Reports once for each workflow, and once for each file that cannot be read."""
    with _quietly():
        asyncio.run(_replay(archive, records, report))


async def _replay(
    archive: Archive, records: Iterable[HistoryArchived], report: Callable[[Replayed], None]
) -> None:
    under_way: deque[Replayed] = deque()

    async def histories() -> AsyncIterator[WorkflowHistory]:
        for record in records:
            whole = Replayed(cycle_id=record.cycle_id or record.id, file=record.file)
            try:
                runs = [(run, _history(run)) for run in archive.load(record).runs]
            except ArchiveError as error:
                report(whole.model_copy(update={"problem": f"{error}."}))
                continue
            for run, history in runs:
                named = {"workflow_id": run.workflow_id, "run_id": run.run_id, "events": len(history.events)}
                if any(
                    event.HasField("workflow_task_completed_event_attributes") for event in history.events
                ):
                    under_way.append(whole.model_copy(update=named))
                    yield history
                else:  # It was ended before any of its code ran.
                    report(whole.model_copy(update=named))

    replayer = Replayer(
        workflows=WORKFLOWS,
        workflow_runner=workflow_runner(),
        data_converter=pydantic_data_converter,
        # The default hashes every loaded module, which takes seconds.
        build_id="audit",
        runtime=Runtime(telemetry=TelemetryConfig(logging=None)),
    )
    async with replayer.workflow_replay_iterator(histories()) as results:
        async for result in results:
            problem = headline(str(failure), 600) if (failure := result.replay_failure) else None
            report(under_way.popleft().model_copy(update={"problem": problem}))


def _history(run: SavedRun) -> WorkflowHistory:
    try:
        history = WorkflowHistory.from_json(run.workflow_id, run.history)
    except (ValueError, ParseError) as error:
        raise ArchiveError(
            f"The history of {run.workflow_id} cannot be read: {headline(str(error))}"
        ) from error
    started = history.events[0].workflow_execution_started_event_attributes if history.events else None
    # On either fault, the Replayer would wait for ever.
    if not (started and started.task_queue.name and started.original_execution_run_id):
        raise ArchiveError(f"The history of {run.workflow_id} does not begin with a whole start event")
    for event, after in pairwise(history.events):
        if (
            event.event_type == EventType.EVENT_TYPE_WORKFLOW_TASK_STARTED
            and after.event_type not in _TASK_ENDS
        ):
            raise ArchiveError(f"The history of {run.workflow_id} has no end to event {event.event_id}")
    return history


@contextmanager
def _quietly() -> Iterator[None]:
    """A failure is in the report. The SDK would log it too, with a trace."""
    logger = logging.getLogger("temporalio")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)

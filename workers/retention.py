"""Deleting closed workflows from Temporal, whose histories the home has archived or erased."""

import asyncio
import contextlib
import sqlite3
from datetime import datetime, timedelta
from pathlib import Path

from temporalio.api.common.v1 import WorkflowExecution
from temporalio.api.workflowservice.v1 import DeleteWorkflowExecutionRequest
from temporalio.client import Client
from temporalio.service import RPCError

_BREATH_SECONDS = 0.05
_WORTH_SHRINKING = 32 << 20


def before(field: str, moment: datetime) -> str:
    return f"{field} < '{moment:%Y-%m-%dT%H:%M:%S.%fZ}'"


async def delete_workflows(client: Client, query: str) -> None:
    """What fails now is found again the next time."""
    with contextlib.suppress(RPCError):
        async for run in client.list_workflows(query):
            execution = WorkflowExecution(workflow_id=run.id, run_id=run.run_id)
            request = DeleteWorkflowExecutionRequest(namespace=client.namespace, workflow_execution=execution)
            with contextlib.suppress(RPCError):
                await client.workflow_service.delete_workflow_execution(
                    request, timeout=timedelta(seconds=10)
                )
            await asyncio.sleep(_BREATH_SECONDS)


def shrink(database: Path) -> None:
    """SQLite reuses the room of what was deleted, but never gives it back. Only while no server runs."""
    if database.exists() and database.stat().st_size > _WORTH_SHRINKING:
        with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(database)) as db:
            free, pages = (
                db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("freelist_count", "page_count")
            )
            if free > pages / 2:
                db.execute("VACUUM")

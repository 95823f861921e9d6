"""Committing and pushing the home."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from temporalio import activity

from activities.runtime.services import Activities, Services
from activities.runtime.troubles import damage_key
from memory.backup.backups import Backups
from schemas.base import now
from schemas.forensics.backup import EVENT_PREFIX, BackupReport, Pause, Trouble
from schemas.gates import SensoryEvent
from schemas.ids import hashed
from schemas.steps import Round

log = logging.getLogger(__name__)


class BackingUp(Activities):
    @activity.defn
    async def commit_home(self, this_round: Round) -> Pause:
        if not (settings := self._settings.backup).enabled:
            return Pause(seconds=None)
        await back_up(self._services, Backups.commit)
        return Pause(seconds=settings.commit_minutes * 60)

    @activity.defn
    async def push_home(self, this_round: Round) -> Pause:
        if not ((settings := self._settings.backup).enabled and settings.remote):
            return Pause(seconds=None)
        await back_up(self._services, Backups.push)
        return Pause(seconds=settings.push_minutes * 60)


async def back_up(services: Services, action: Callable[[Backups], BackupReport]) -> BackupReport:
    """Whatever goes wrong is in the report, and the operator is told of it once."""
    settings, librarian = services.profile.settings.backup, services.memory.librarian
    backups = Backups(services.home, settings, services.secrets.values, librarian.lock)
    # A thread of its own: a slow remote must not take one of the few that cycles write with.
    thread = ThreadPoolExecutor(1, "backup")
    try:
        report = await asyncio.get_running_loop().run_in_executor(thread, action, backups)
    except asyncio.CancelledError:
        await asyncio.to_thread(backups.stop)
        raise
    except Exception as error:
        log.exception("The backup failed")
        text = f"The backup failed: {type(error).__name__}: {error}"
        report = BackupReport(troubles=[Trouble(key=f"fault {now().date()}", text=text, failed=True)])
    finally:
        thread.shutdown(wait=False)
    troubles = [t.model_copy(update={"text": services.secrets.clean(t.text)}) for t in report.troubles]
    for trouble in troubles:
        await asyncio.to_thread(_tell, services, trouble)
    return report.model_copy(update={"troubles": troubles})


def _tell(services: Services, trouble: Trouble) -> None:
    event = SensoryEvent(
        id=EVENT_PREFIX + hashed(trouble.key, 24),
        name="backup",
        text="A backup failed." if trouble.failed else "The backup needs a look.",
        # It may quote a remote server, which must have no say in a prompt.
        detail=trouble.text,
    )
    librarian = services.memory.librarian
    try:
        if trouble.damaged:  # The agent may have met it first, and told of it already.
            event = event.model_copy(update={"id": damage_key(librarian, trouble.damaged)})
        told = librarian.write_all([event])
        if trouble.damaged and trouble.damaged not in librarian.losses:
            librarian.losses.append(trouble.damaged)
        if not told:
            return
    except OSError:  # The disk is full, which is likely the trouble itself.
        pass
    log.warning("%s", "".join(char if char.isprintable() else " " for char in trouble.text))

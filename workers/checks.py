"""The checks behind `doctor`. They read, and never write or spend."""

import os
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping
from urllib.parse import urlsplit

from activities.browser.checkup import check_browser
from activities.calendars.checkup import check_calendars
from activities.channels.checkup import check_channels
from activities.documents.maker import check_letterhead
from activities.files.transcription import check_transcriber
from activities.folders.checkup import check_folders
from activities.mail.checkup import check_mail
from activities.mailboxes.checkup import check_mailboxes
from activities.mcp.setup import check_servers
from activities.model.checkup import check_models
from activities.runtime.profile import Profile
from activities.runtime.troubles import check_faults
from activities.sandbox.backends import check_sandbox
from activities.web.search import check_search
from memory.backup import backups
from memory.blobs import Blobs
from memory.experience import describe_embedder
from memory.home import Home
from memory.journal import Journal
from schemas.api import AgentStatus
from schemas.base import CheckStatus, Shape
from schemas.errors import OperatorError
from schemas.settings import Settings
from workers.temporal_binary import temporal_binary, uses_cluster

Findings = Iterator[tuple[CheckStatus, str]]


class Check(Shape):
    name: str
    status: CheckStatus
    detail: str


def run_checks(home: Home, live: AgentStatus | None, keyed: Iterable[Check] | None = None) -> Iterator[Check]:
    """What a running agent says of itself, in `live` and `keyed`, counts before this shell's environment."""
    own = {
        "home": _home(home),
        "config": _config(home),
        "temporal": _temporal(home, live),
        "journal": _journal(home),
        "faults": check_faults(home, live.troubles if live else {}),
        "embedder": _embedder(home, live),
        "folders": _one(home.settings, lambda settings: check_folders(settings.files, home.path)),
        "letterhead": check_letterhead(home.identity),
        "backup": _backup(home),
    }
    checks = [*_gathered(own), *(keyed_checks(home, home.settings) if keyed is None else keyed)]
    # A broken config.toml stops several checks; once is enough to hear of it.
    first = {check.detail: check for check in reversed(checks)}
    yield from (check for check in checks if check.status != "fail" or first[check.detail] is check)


def keyed_checks(home: Home, settings: Callable[[], Settings]) -> list[Check]:
    """Those that depend on the keys and the PATH of the process that runs them."""
    return _gathered(
        {
            "model": _each(settings, check_models),
            "voice": _each(settings, check_transcriber),
            "search": _one(settings, lambda known: check_search(known.web)),
            "sandbox": _one(settings, lambda known: check_sandbox(known.sandbox)),
            "browser": _each(settings, lambda known: check_browser(known.browser)),
            "mail": _one(settings, lambda known: check_mail(known.mail)),
            "mailboxes": _each(settings, lambda known: check_mailboxes(home, known)),
            "phone": _each(settings, check_channels),
            "calendars": _one(settings, lambda known: check_calendars(home, known)),
            "mcp": _each(settings, lambda known: check_servers(known.mcp)),
        }
    )


def _gathered(checks: Mapping[str, Findings]) -> list[Check]:
    found = []
    for name, findings in checks.items():
        try:
            for status, detail in findings:
                found.append(Check(name=name, status=status, detail=detail))
        except (OperatorError, OSError) as error:
            found.append(Check(name=name, status="fail", detail=str(error)))
    return found


def _home(home: Home) -> Findings:
    if not home.exists:
        yield "note", f"{home.path} is not a home yet. `springdrift setup` makes it."
    elif home.path.stat().st_mode & 0o077:
        yield "fail", f"Others can read {home.path}. Run: chmod 700 {home.path}"
    else:
        yield "ok", f"{home.path}, agent {home.agent_id}."


def _config(home: Home) -> Findings:
    home.settings()
    if home.exists:
        profile = Profile.load(home)
        yield "ok", f"Settings, identity and skills are valid. Tools: {len(profile.tools)}."
        yield from (("note", warning) for warning in profile.warnings)
        if profile.settings.memory.preamble_budget_chars - len(profile.self_description) < 2_000:
            yield "note", "The identity leaves little room for memories. Raise memory.preamble_budget_chars."


def _temporal(home: Home, live: AgentStatus | None) -> Findings:
    if address := live.temporal if live else os.environ.get("TEMPORAL_ADDRESS"):
        _reach_temporal(address)
        yield "ok", f"The server at {address} takes connections."
    elif uses_cluster():
        yield "note", "TEMPORAL_PROFILE names the cluster; `serve` checks it."
    else:
        yield "ok", f"Embedded, from {temporal_binary(home.settings().temporal)}."


def _journal(home: Home) -> Findings:
    journal = Journal(home.memory)
    if problems := journal.verify() + Blobs(home.memory / "blobs").verify():
        yield (
            "fail",
            "\n".join([*problems[:10], f"Damaged places: {len(problems)}. Restore from a backup."]),
        )
    else:
        yield "ok", "The hash chains and blobs are whole. `springdrift audit verify` checks the rest."
    for path in journal.torn_files():
        yield (
            "note",
            f"A line torn by a crash was set aside in {path}. Delete that file when you have seen it.",
        )


def _embedder(home: Home, live: AgentStatus | None) -> Findings:
    status = live.embedder if live else describe_embedder(home.settings().retrieval, home.cache)
    yield ("ok" if status.startswith("fastembed") else "note"), status


def _one(settings: Callable[[], Settings], check: Callable[[Settings], tuple[CheckStatus, str]]) -> Findings:
    yield check(settings())


def _each(
    settings: Callable[[], Settings], check: Callable[[Settings], Iterable[tuple[CheckStatus, str]]]
) -> Findings:
    yield from check(settings())


def _backup(home: Home) -> Findings:
    yield backups.check(home)


def _reach_temporal(address: str) -> None:
    try:
        parts = urlsplit(f"//{address}")
        socket.create_connection((parts.hostname, parts.port or 7233), timeout=3).close()
    except (OSError, ValueError) as error:
        raise OperatorError(
            f"Nothing answers at TEMPORAL_ADDRESS ({error}). Start that server, or correct it."
        ) from None

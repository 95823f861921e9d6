"""An OpenClaw home, as of its 2026.9."""

import json
import re
import sqlite3
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from memory.packs import zstd
from memory.peers.holdings import Holdings, Job, Said, every, rows, words_of

NAME, USUAL, VARIABLE = "OpenClaw", "~/.openclaw", "OPENCLAW_STATE_DIR"
_SIGNS = (
    "openclaw.json",
    "state/openclaw.sqlite",
    "workspace/SOUL.md",
    "workspace/MEMORY.md",
    "workspace/USER.md",
)
_LARGEST_EVENT = 8 << 20
_NOT_CONTENT = re.compile(
    r"\A---\n.*?\n---\n|^```.*?^```|^## Related\n.*?(?=^#|\Z)", re.DOTALL | re.MULTILINE
)
_SUPERSEDED = re.compile(r"<!--[^>]*status: *superseded[^>]*-->\s*.*(?:\n[ \t]+\S.*)*")
_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
_FIELD = re.compile(r"(?i)(name|creature|vibe|emoji): ")
_BULLET = re.compile(r"(?:[-*+]|\d+\.) +")
_UNFILLED = re.compile(r".*(:|\.\.\.|…)|(.*: *)?_\(.*\)_|[-_*]*", re.DOTALL)


def recognise(folder: Path) -> bool:
    return any((folder / sign).is_file() for sign in _SIGNS)


def read(folder: Path) -> Holdings:
    import json5

    found, workspace = Holdings(NAME), folder / "workspace"
    found.read_variables(folder / ".env")
    with found.reading("mcp", "openclaw.json"):
        config: Any = json5.loads(found.text("mcp", folder / "openclaw.json") or "{}")
        found.note_keys(config)
        found.add_servers(config.get("mcp", {}).get("servers", {}), "toolFilter")
        # A copy of a home still names the workspace of the original.
        if (
            named := config.get("agents", {}).get("defaults", {}).get("workspace")
        ) and not workspace.is_dir():
            workspace = folder / Path(named).expanduser()
    # The rest of IDENTITY.md tells how to fill it in.
    filled = filter(
        _FIELD.match, _entries(found.text("persona", workspace / "IDENTITY.md"), with_headings=False)
    )
    soul = _NOT_CONTENT.sub("", found.text("persona", workspace / "SOUL.md"))
    found.persona = "\n".join([*filled, "", soul.strip()]).strip()
    found.profile = _profile(found.text("profile", workspace / "USER.md"))
    found.memories = _entries(found.text("memory", workspace / "MEMORY.md"), with_headings=True)
    for path in sorted((workspace / "memory").glob("*.md")):
        if text := found.text("note", path).strip():
            found.notes[path.stem] = Said(False, text, _day_of(path))
    found.add_skills(workspace / "skills")
    found.add_skills(folder / "skills")
    with found.reading("job", "state/openclaw.sqlite"):
        for row in map(dict, rows(folder / "state" / "openclaw.sqlite", "SELECT * FROM cron_jobs")):
            with found.reading("job", row.get("name") or row.get("job_id")):
                if not row.get("declaration_key"):
                    _job(found, json.loads(row["job_json"]))
    for database in sorted(folder.glob("agents/*/agent/openclaw-agent.sqlite")):
        with found.reading("conversation", database.relative_to(folder)):
            for event in rows(database, "SELECT * FROM transcript_events ORDER BY session_id, seq"):
                with found.reading("conversation", event["session_id"]):
                    _message(found, event)
    return found


def _profile(text: str) -> list[str]:
    """Where it keeps its directives under that heading, the rest is the template's advice."""
    if listed := re.search(r"(?ms)^## Directives\n.*?(?=<!--|^[-*] )(.*)", text):
        text = listed[1]
    return _entries(text, with_headings=False)


def _entries(text: str, *, with_headings: bool) -> list[str]:
    """Each bullet with what is set in beneath it, and each paragraph."""
    entries: list[list[str]] = []
    heading, is_open = "", False
    for line in (
        _COMMENT.sub("", _SUPERSEDED.sub("", _NOT_CONTENT.sub("", text))).replace("**", "").splitlines()
    ):
        if re.match("#+ ", line) or not line.strip():
            heading, is_open = line.strip("# ") if line.startswith("##") else heading, False
        elif is_open and not _BULLET.match(line):
            entries[-1].append(line.strip())
        else:
            entries.append(
                [heading * with_headings, _BULLET.sub("", line, 1) if _BULLET.match(line) else line]
            )
            is_open = True
    said = ((heading, " ".join(lines).strip()) for heading, *lines in entries)
    return [f"{heading}: {it}" if heading else it for heading, it in said if not _UNFILLED.fullmatch(it)]


def _day_of(path: Path) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(path.name[:10]).replace(hour=12, tzinfo=UTC)
    return datetime.fromtimestamp(path.stat().st_mtime, UTC)


def _job(found: Holdings, job: dict[str, Any]) -> None:
    name, schedule, payload = str(job.get("name") or ""), job["schedule"], job["payload"]
    if not (text := payload.get("message") or payload.get("text")):
        return found.leave("job", name, "It runs a command on this machine.")
    if schedule["kind"] == "at":
        times = {"at": schedule["at"]}
    elif schedule["kind"] == "every":
        times = {"every": every(schedule["everyMs"] / 1_000)}
    elif schedule["kind"] == "cron":
        times = {"cron": schedule["expr"], "zone": schedule.get("tz")}
    else:
        return found.leave("job", name, "It waits for something other than a time.")
    if job.get("trigger"):
        return found.leave("job", name, "A script decides whether it runs.")
    found.jobs.append(Job(str(job.get("id") or name), name, text, times))


def _message(found: Holdings, row: sqlite3.Row) -> None:
    event = json.loads(row["event_json"] or _unpacked(row["event_zstd"]))
    message = event.get("message") if event.get("type", "message") == "message" else None
    if (
        message
        and message["role"] in ("user", "assistant")
        and (text := words_of(message["content"]).strip())
    ):
        said = Said(message["role"] == "user", text, datetime.fromtimestamp(row["created_at"] / 1_000, UTC))
        found.conversations.setdefault(str(row["session_id"]), []).append(said)


def _unpacked(data: bytes) -> bytes:
    try:
        return zstd.ZstdDecompressor().decompress(data, _LARGEST_EVENT)
    except zstd.ZstdError as error:
        raise ValueError(error) from None

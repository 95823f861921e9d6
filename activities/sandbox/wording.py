"""What the model is told of a run."""

import signal

from activities.sandbox.inside.files import MOST_ENTRIES
from schemas.services.sandbox import Outcome, SandboxSettings

_STDERR_CHARS = 8_000
_FLOOD_CHARS = 2_000


def ending(outcome: Outcome, settings: SandboxSettings) -> str:
    """One line, in our own words."""
    if outcome.limit:
        limit = {
            "time": f"time limit, after {outcome.seconds:.1f} s",
            "memory": f"memory limit of {settings.memory_mb:,} MB",
            "processes": f"limit of {settings.processes:,} processes and threads",
            "output": f"output limit of {settings.output_kb:,} KB",
            "disk": f"disk limit of {settings.disk_mb:,} MB or {MOST_ENTRIES:,} files",
        }
        return f"Stopped at the {limit[outcome.limit]}."
    if outcome.exit_code is None:
        return f"Up for {outcome.seconds:.0f} s."
    memory = f"The memory limit is {settings.memory_mb:,} MB."
    if outcome.exit_code < 0:
        number = -outcome.exit_code
        hint = f" It may have run out of memory. {memory}" if number == signal.SIGKILL else ""
        return f"Ended by signal {number} ({signal.strsignal(number)}).{hint}"
    hint = f" {memory}" if outcome.exit_code and "MemoryError" in outcome.stderr else ""
    return f"Exit code {outcome.exit_code}, after {outcome.seconds:.1f} s.{hint}"


def details(outcome: Outcome) -> str:
    """Standard output comes last, since a long result is cut at its end and kept as an artifact."""
    parts, stdout = [], outcome.stdout
    if outcome.changed:
        more = outcome.changed_count - len(outcome.changed)
        parts.append(
            f"Files created or changed: {', '.join(outcome.changed)}{f' and {more:,} more' * (more > 0)}"
        )
    if outcome.discarded:
        parts.append(f"New files deleted to make room: {outcome.discarded:,}")
    if outcome.stderr:
        parts.append(f"stderr:\n{_both_ends(outcome.stderr, _STDERR_CHARS)}")
    if stdout:
        parts.append(f"stdout:\n{_both_ends(stdout, _FLOOD_CHARS) if outcome.limit == 'output' else stdout}")
    return "".join(f"\n{part.rstrip()}" for part in parts)


def _both_ends(text: str, limit: int) -> str:
    if len(text) <= limit:
        return text
    return f"{text[: limit // 2]}\n[{len(text) - limit:,} characters left out]\n{text[-limit // 2 :]}"

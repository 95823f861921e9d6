"""What containment would have made of past calls, for the terminal."""

from api.reports.terminal import bold, dim, heading, line, table
from memory.audit.describe import counted, short
from schemas.forensics.findings import Rejudged

_WORDS = {"go": "went unasked", "search": "sent to search", "ask": "asked about", "refuse": "refused"}


def show_contained(result: Rejudged) -> None:
    if not result.contained:
        return
    heading("Containment")
    for change in result.containment_changed:
        where = f"  {change.at:%Y-%m-%d %H:%M} · cycle {short(change.cycle_id)} · {change.verdict_id}"
        line(f"{_WORDS[change.before.outcome]} → {_WORDS[change.after.outcome]}", dim(where))
        table([(dim("call"), change.subject), (dim("now"), " ".join(change.after.reason.split()))], "<<")
        line()
    line(bold(f"{len(result.containment_changed):,} of {counted(result.contained, 'call')} would change."))

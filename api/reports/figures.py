"""The summary, and the results of rejudging and replaying, for the terminal."""

from collections import Counter
from collections.abc import Mapping

from api.reports.terminal import Piece, Styled, bold, dim, heading, line, paragraph, table
from memory.audit.describe import counted, short
from memory.audit.steps import tone_of
from schemas.forensics.audit import Summary, TokenUse
from schemas.forensics.findings import ChangedVerdict, Rejudged
from schemas.forensics.histories import Replayed
from schemas.money import at_least, dollars

_TOOLS = 12


def show_summary(summary: Summary) -> None:
    days, span = summary.days, summary.span
    if not any(summary.stores.values()):
        return line(f"Nothing was recorded{' on those days' * bool(span.since or span.until)}.")
    if days:
        first, last = span.since or days[0].day, span.until or days[-1].day
        line(bold(f"{first}" if first == last else f"{first} to {last}"), dim(f" ({summary.zone})"))
        line()
    table(_headlines(summary), "<><")
    _tokens("model", summary.by_model)
    if [use.name for use in summary.by_purpose] != ["imported"]:
        _tokens("purpose", summary.by_purpose)
    if summary.logged_tokens != summary.tokens:
        note = (
            f"The logged calls come to {summary.logged_tokens:,} tokens. For imported cycles, the total at"
            " the top is what their narrative entries report."
        )
        paragraph(note, 2, "dim")
    if summary.unended_calls:
        note = (
            f"Left out: {counted(summary.unended_calls, 'call')} in flight or lost in a crash. The caps count"
            f" the most that could be billed for those, {summary.unended_tokens:,} tokens."
        )
        paragraph(note, 2, "dim")
    if tools := summary.tools:
        heading("Tools")
        rows = [(tool.name, tool.calls, tool.failures) for tool in tools[:_TOOLS]]
        if rest := tools[_TOOLS:]:
            rows.append(
                (f"{len(rest)} more (see --json)", sum(t.calls for t in rest), sum(t.failures for t in rest))
            )
        table(([name, *_numbers(*counts)] for name, *counts in rows), "<>>", head=("", "calls", "failed"))
    if summary.gates:
        heading("Gates")
        gates = ([name, *_numbers(n.accept, n.modify, n.reject)] for name, n in summary.gates.items())
        table(gates, "<>>>", head=("", "accept", "modify", "reject"))
    heading("Records")
    table(((store, f"{count:,}") for store, count in summary.stores.items() if count), "<>")


def _headlines(summary: Summary) -> list[list[Piece]]:
    sources = {f"from {name}": count for name, count in summary.cycles_by_source.items() if name != "import"}
    cycles = "; ".join(filter(None, [_shares(summary.cycles_by_status), _shares(sources)]))
    entries = f"on {counted(summary.narrative_days, 'day')}: {_shares(dict(summary.outcomes))}"
    failed = f"{summary.tool_failures:,} failed ({summary.tool_failures / max(summary.tool_calls, 1):.1%})"
    rows = [
        ("Cycles", summary.cycles, cycles),
        ("Narrative entries", summary.narrative_entries, entries),
        ("Cycle log entries", summary.cycle_log_entries, ""),
        ("Tokens", summary.tokens, f"{summary.input_tokens:,} in, {summary.output_tokens:,} out"),
        (
            "Model calls",
            summary.model_calls,
            f"and {counted(summary.model_errors, 'error')}" * bool(summary.model_errors),
        ),
        ("Tool calls", summary.tool_calls, failed),
        ("Delegations", summary.delegations, ""),
        ("Gate evaluations", summary.gate_evaluations, _shares(dict(summary.gate_decisions))),
        ("Approvals and overrides", sum(summary.approvals.values()), _shares(summary.approvals)),
    ]
    shown = rows if summary.approvals else rows[:-1]
    lines: list[list[Piece]] = [[name, bold(f"{n:,}"), detail if n else ""] for name, n, detail in shown]
    unpriced = f"without {counted(summary.unpriced_calls, 'call')} of unknown price"
    partly = summary.dollars is not None and summary.unpriced_calls
    lines.insert(4, ["Cost", bold(dollars(summary.dollars)), unpriced if partly else ""])
    return lines


def _tokens(by: str, uses: list[TokenUse]) -> None:
    if uses:
        heading(f"Tokens by {by}")
        rows = (
            [
                u.name,
                *_numbers(u.calls, u.errors, u.input_tokens, u.cache_read_tokens, u.output_tokens),
                at_least(u.dollars, u.unpriced_calls),
            ]
            for u in uses
        )
        table(rows, "<>>>>>>", head=("", "calls", "errors", "in", "cached", "out", "cost"))


def _numbers(*counts: int) -> list[Piece]:
    return [f"{count:,}" if count else dim("0") for count in counts]


def _shares(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def show_rejudged(result: Rejudged) -> None:
    for change in result.changed:
        _change(change)
    total = counted(result.rejudged, "verdict")
    if result.changed:
        moves = Counter(f"{change.was} → {change.would_be}" for change in result.changed)
        line(bold(f"{len(result.changed):,} of {total} would change"), f": {_shares(moves)}.")
    elif result.rejudged:
        line(bold(f"Rejudged {total}. None would change."))
    else:
        line(bold("No verdict could be rejudged."))
    if result.not_rejudged:
        heading("Not rejudged")
        table(((f"{skipped.count:,}", skipped.reason) for skipped in result.not_rejudged), "><")


def _change(change: ChangedVerdict) -> None:
    was, would_be = (Styled(decision, tone_of(decision)) for decision in (change.was, change.would_be))
    gate = f"{change.gate} gate" + (f" of the {change.agent}" if change.agent else "")
    absolute = ""
    if change.before.absolute != change.after.absolute and change.was == change.would_be:
        absolute = ", and beyond any override" if change.after.absolute else ", but open to an override"
    where = f"  {gate} · {change.at:%Y-%m-%d %H:%M} · cycle {short(change.cycle_id)} · {change.verdict_id}"
    line(was, " → ", would_be, absolute, dim(where))
    texts = {"judged": change.subject, "then": change.before.reason, "now": change.after.reason}
    table(((dim(name), " ".join(text.split())) for name, text in texts.items()), "<<")
    line()


def show_replayed(replayed: Replayed) -> None:
    verdict = Styled("FAILED", "bad") if replayed.problem else Styled("ok    ", "good")
    name = replayed.workflow_id or f"cycle-{replayed.cycle_id}"
    line(verdict, f"  {name}", dim(f"  {counted(replayed.events, 'event')}" * bool(replayed.events)))
    if replayed.problem:
        paragraph(replayed.problem, 8)

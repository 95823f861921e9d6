"""One cycle as a tree of steps, and the exact prompt of any of its model calls."""

from collections import Counter

from memory.audit.describe import counted, duration
from memory.audit.listing import cycle_row, find_cycle, records_of
from memory.audit.reader import NotFound
from memory.audit.steps import Telling, cut_to, tokens
from memory.audit.telling.imported_steps import tell_imported
from memory.audit.telling.native_tree import tell_native
from memory.blobs import BlobError
from memory.stores import Memory
from schemas import ids
from schemas.cycle_log import ModelRequest, ModelResponse
from schemas.forensics.audit import CycleRow, CycleTree, LogEntry, ModelExchange, Page, Step
from schemas.text import headline, well_formed
from schemas.transcript import Prompt

_TOOLS_IN_ORDER = 12
_TOOLS_COUNTED = 8


def cycle_tree(
    memory: Memory, prefix: str, *, offset: int = 0, limit: int | None = 200, chars: int | None = 2_000
) -> CycleTree:
    """`offset` and `limit` page the top steps, and `chars` cuts each text. Raises NotFound."""
    cycle_id = find_cycle(memory, prefix)
    entries = records_of(memory, cycle_id)
    row = cycle_row(memory, cycle_id)
    told = tell_imported(entries) if row and row.source == "import" else tell_native(memory, entries)
    shown = [_cut(step, chars) if chars else step for step in told.steps[offset:][:limit]]
    return CycleTree(
        cycle=row or _not_a_cycle(cycle_id, entries[0], told),
        story=[*told.opening, *_work(told, ended=not row or row.status != "open"), *told.closing],
        totals=told.totals,
        case_ids=told.case_ids,
        steps=Page[Step](items=shown, total=len(told.steps), offset=offset),
    )


def model_exchange(memory: Memory, prefix: str, call: int | str) -> ModelExchange:
    """`call` is a step's `call` number, its `id`, or `last`. Raises NotFound."""
    cycle_id = find_cycle(memory, prefix)
    requests = memory.librarian.of_cycle(ModelRequest, cycle_id)
    if not requests:
        imported = (row := cycle_row(memory, cycle_id)) and row.source == "import"
        why = "was imported, and the original's log holds no prompts" if imported else "called no model"
        raise NotFound(f"Cycle {headline(cycle_id)} {why}.")
    named = {str(number): request for number, request in enumerate(requests, start=1)}
    named |= {request.id: request for request in requests} | {"last": requests[-1]}
    if not (request := named.get(well_formed(str(call)).removeprefix("#"))):
        raise NotFound(f"There is no model call {headline(str(call))}. This cycle has 1 to {len(requests)}.")
    response = memory.librarian.get(ModelResponse, ids.response(cycle_id, ids.step_of(request)))
    try:
        body = memory.transcripts.request(Prompt.model_validate_json(memory.blobs.get(request.prompt)))
        answered = response and response.parent_id == request.id
        content = memory.blobs.get_json(response.content)["content"] if response and answered else None
    except BlobError as error:
        raise NotFound(f"The call cannot be shown: {error}. Run: springdrift audit verify") from error
    return ModelExchange(request_id=request.id, purpose=request.purpose, request=body, response=content)


def _work(told: Telling, ended: bool) -> list[str]:
    totals, names = told.totals, [headline(name, 60) for name in told.tools]
    if len(names) > _TOOLS_IN_ORDER:
        counts = Counter(names)
        names = [f"{name} ×{count}" for name, count in counts.most_common(_TOOLS_COUNTED)]
        names += ["…"] * (len(counts) > _TOOLS_COUNTED)
    tools = counted(totals.tool_calls, "tool call") + (f" ({', '.join(names)})" if names else "")
    failures = f", of which {totals.tool_failures:,} failed" if totals.tool_failures else ""
    work = (
        f"Over {duration(totals.elapsed_ms)}: {counted(totals.model_calls, 'model call')}, {tools}{failures}."
    )
    return [work, *([f"Final response: {tokens(told.final)}."] if told.final and ended else [])]


def _cut(step: Step, chars: int) -> Step:
    children = [_cut(child, chars) for child in step.children]
    return step.model_copy(update={"passages": cut_to(chars, step.passages), "children": children})


def _not_a_cycle(cycle_id: str, first: LogEntry, told: Telling) -> CycleRow:
    """Work that no message began, such as a dry run of a gate or the summary of a day."""
    return CycleRow(
        cycle_id=cycle_id,
        at=first.at,
        source="background",
        channel="",
        status="done",
        outcome=None,
        headline="",
        summary="",
        rejections=0,
        tokens=told.totals.tokens,
        **told.totals.model_dump(exclude={"input_tokens", "output_tokens"}),
    )

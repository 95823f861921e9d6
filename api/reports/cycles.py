"""Cycles, prompts and explanations, for the terminal."""

import json

from pydantic import JsonValue

from api.reports.steps import Drawing
from api.reports.terminal import Styled, bold, dim, heading, line, paragraph, table, width
from memory.audit.describe import counted, short
from memory.audit.steps import tone_of
from schemas.forensics.audit import CycleRow, CycleTree, ModelExchange, Page, Step
from schemas.forensics.findings import Explanation
from schemas.text import clip


def show_cycle(tree: CycleTree, full: bool) -> None:
    row, steps = tree.cycle, tree.steps
    line(bold(f"Cycle {row.cycle_id}"))
    source = "" if row.source == "import" else f"from {row.source} · "
    outcome = f" · outcome {row.outcome}" if row.outcome else ""
    line(f"{row.at:%Y-%m-%d %H:%M:%S %Z} · {source}", Styled(row.status, tone_of(row.status)), outcome)
    line()
    for sentence in tree.story:
        paragraph(sentence, 2)
    line()
    drawing = Drawing(full=full)
    drawing.steps(steps.items, f"{row.at:%Y-%m-%d}")
    hints = []
    if len(steps.items) < steps.total:
        hints.append(f"These are the first {len(steps.items):,} of {steps.total:,} steps.")
    if hints or drawing.shortened:
        hints.append("--full shows everything.")
    if any(map(_has_prompt, steps.items)):
        hints.append("--prompt N shows model call #N exactly.")
    if hints:
        line()
        line(dim(" ".join(hints)))


def _has_prompt(step: Step) -> bool:
    return step.call is not None or any(map(_has_prompt, step.children))


def show_cycles(page: Page[CycleRow]) -> None:
    if not page.items:
        return line("No cycles match.")
    room = max(20, (width() or 160) - 80)
    rows = [
        (
            short(row.cycle_id),
            f"{row.at:%Y-%m-%d %H:%M}",
            row.source,
            Styled(row.status, tone_of(row.status)),
            Styled(row.outcome or "", tone_of(row.outcome or "")),
            f"{row.tokens:,}",
            f"{row.tool_calls:,}",
            clip(row.headline or row.summary, room),
        )
        for row in page.items
    ]
    head = ("cycle", "time", "source", "status", "outcome", "tokens", "tools", "message")
    table(rows, "<<<<<>><", head=head, indent="")
    if len(page.items) < page.total:
        first, last = page.offset + 1, page.offset + len(page.items)
        line(dim(f"{first:,} to {last:,} of {page.total:,}, newest first. See --offset and --limit."))


def show_exchange(exchange: ModelExchange) -> None:
    request = exchange.request
    line(bold(f"Model call {exchange.request_id}"))
    limit = next(key for key in request if key.startswith("max_"))
    line(f"{exchange.purpose} · {request['model']} · {limit} {request[limit]}")
    if "system" in request:
        _blocks("System", request["system"])
    if isinstance(tools := request.get("tools"), list):
        heading(f"Tools ({len(tools)}; --json has their definitions)")
        _text(", ".join(map(_tool_name, tools)))
    messages = request.get("messages", request.get("input"))
    for message in messages if isinstance(messages, list) else []:
        match message:
            case {"role": role} if isinstance(message, dict):
                _blocks(str(role).capitalize(), _content(message))
            case {"type": "function_call_output", "call_id": use_id, "output": output}:
                _blocks("Tool", [{"type": "tool_result", "content": output, "tool_use_id": use_id}])
            case _:
                _blocks("Assistant", [message])
    if exchange.response is not None:
        _blocks("The model's answer", exchange.response)


def _tool_name(tool: JsonValue) -> str:
    match tool:
        case {"name": name} | {"function": {"name": name}}:
            return str(name)
    return "?"


def _content(message: dict[str, JsonValue]) -> list[JsonValue]:
    """A chat completion keeps reasoning and calls beside the content, which may be a plain string."""
    content, calls = message["content"], message.get("tool_calls")
    if "tool_call_id" in message:
        return [{"type": "tool_result", "content": content, "tool_use_id": message["tool_call_id"]}]
    thought = message.get("reasoning_content") or message.get("reasoning")
    blocks: list[JsonValue] = [{"type": "thinking", "thinking": thought}] if thought else []
    blocks += content if isinstance(content, list) else [{"type": "text", "text": content}] * bool(content)
    return blocks + (calls if isinstance(calls, list) else [])


def _blocks(title: str, blocks: JsonValue) -> None:
    heading(title)
    _parts(blocks)


def _parts(blocks: JsonValue) -> None:
    for block in blocks if isinstance(blocks, list) else []:
        match block:
            case {"type": "text" | "input_text", "text": str(text)}:
                _text(text)
            case {"type": "thinking", "thinking": str(text)}:
                _text(text, "thinking")
            case {"type": "tool_use", "name": name, "id": use_id, "input": arguments}:
                _text(json.dumps(arguments, ensure_ascii=False), f"call {name} ({use_id})")
            case {"type": "tool_result", "content": str(text), "tool_use_id": use_id, **rest}:
                _text(text, f"{'error' if rest.get('is_error') else 'result'} of {use_id}")
            case {"type": "tool_result", "content": list(parts), "tool_use_id": use_id}:
                line(dim(f"  [result of {use_id}]"))
                _parts(parts)
            case {"type": "function", "id": use_id, "function": {"name": name, "arguments": str(text)}}:
                _text(text, f"call {name} ({use_id})")
            case {"type": "function_call", "call_id": use_id, "name": name, "arguments": str(text)}:
                _text(text, f"call {name} ({use_id})")
            case {"type": "reasoning" | "redacted_thinking"}:
                line(dim("  [sealed reasoning, which only the provider can read]"))
            case {"type": "image" | "image_url" | "input_image"}:
                line(dim("  [an image; --json has its data]"))
            case _:
                _text(json.dumps(block, ensure_ascii=False))


def _text(text: str, label: str = "") -> None:
    """Indented, so that nothing in it can pass for a heading."""
    if label:
        line(dim(f"  [{label}]"))
    paragraph(text, 4)


def show_explanation(explanation: Explanation, full: bool) -> None:
    line(bold(explanation.title))
    if explanation.notes:
        paragraph(" · ".join(explanation.notes))
    drawing = Drawing(full=full, dated=True)
    drawing.passages(explanation.passages, "   ")
    drawing.steps(explanation.steps)
    if explanation.left_out:
        line()
        line(dim(f"{counted(explanation.left_out, 'record')} in between left out. --full shows them."))

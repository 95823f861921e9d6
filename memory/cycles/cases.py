"""The cases that a cycle drew on."""

from memory.librarian import Librarian
from schemas.cycle_log import ContextAssembled, ToolResult


def cases_shown(librarian: Librarian, cycle_id: str) -> list[str]:
    """Those in its context, and those that it looked up."""
    given = [case for context in librarian.of_cycle(ContextAssembled, cycle_id) for case in context.case_ids]
    evidence = (item for result in librarian.of_cycle(ToolResult, cycle_id) for item in result.evidence)
    return list(dict.fromkeys([*given, *(item.value for item in evidence if item.kind == "cases")]))

"""The Planner's XML becomes a task."""

from activities.services import Services
from schemas.cycle_log import Evidence


def plan_schema() -> str:
    """The XSD that the Planner is shown."""
    return ""


def accept_plan(services: Services, cycle_id: str, step: str, text: str) -> tuple[str, list[Evidence]]:
    """What the caller is told, and what was made. Raises `StructureError`. A second call writes nothing."""
    return text, []

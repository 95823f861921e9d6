"""The search attributes of a cycle."""

from temporalio import workflow
from temporalio.common import SearchAttributeKey, SearchAttributePair, TypedSearchAttributes

from schemas.cycle_log import Ending
from schemas.steps import Ticket

KEYS = AGENT, SOURCE, OUTCOME = tuple(
    SearchAttributeKey.for_keyword(f"Springdrift{name}") for name in ("Agent", "Source", "Outcome")
)


def attributes_of(ticket: Ticket) -> TypedSearchAttributes | None:
    if not ticket.agent:
        return None
    return TypedSearchAttributes(
        [SearchAttributePair(AGENT, ticket.agent), SearchAttributePair(SOURCE, ticket.source)]
    )


def show_outcome(status: Ending) -> None:
    if workflow.info().typed_search_attributes.get(AGENT):
        workflow.upsert_search_attributes([OUTCOME.value_set(status)])

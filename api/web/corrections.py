"""The operator mends the agent's memory. Each change is a new record; the old one stays in the journal."""

import contextlib
import uuid
from collections.abc import Iterator

from fastapi import APIRouter

from activities.desk import NotFound
from api.web.running import Running
from schemas.api import CaseCorrection, FactCorrection, FactView, Retirement
from schemas.base import now
from schemas.cases import Case, Correction
from schemas.facts import Fact

router = APIRouter()


@router.put("/facts/{key:path}")
def correct_fact(key: str, body: FactCorrection, agent: Running) -> FactView:
    """The new value is persistent, has full confidence, and is the operator's own word."""
    facts, value = agent.services.memory.facts, agent.services.secrets.clean(body.value)
    _standing(key, agent)
    return facts.view(facts.write(Fact(id=_record_id(), key=key, value=value, source="operator")), now())


@router.delete("/facts/{key:path}")
def retire_fact(key: str, agent: Running) -> FactView:
    """Returns the fact as it stood."""
    memory, fact = agent.services.memory, _standing(key, agent)
    memory.librarian.write(Fact(id=_record_id(), operation="clear", key=key, source="operator"))
    return memory.facts.view(fact, now())


@router.post("/cases/{case_id:path}/correct")
def correct_case(case_id: str, body: CaseCorrection, agent: Running) -> Case:
    """What is left out stays as it was."""
    correction = Correction.model_validate(agent.services.secrets.clean_json(body.model_dump()))
    with _known(case_id):
        return agent.services.memory.experience.cases.correct(_record_id(), None, case_id, correction)


@router.post("/cases/{case_id:path}/retire")
def retire_case(case_id: str, agent: Running, body: Retirement | None = None) -> Case:
    """No search finds it any more."""
    reason = agent.services.secrets.clean(body.reason if body else "")
    with _known(case_id):
        return agent.services.memory.experience.cases.suppress(_record_id(), None, case_id, reason)


@router.post("/cases/{case_id:path}/restore")
def restore_case(case_id: str, agent: Running) -> Case:
    """Brings back a case that was retired, merged or pruned."""
    with _known(case_id):
        return agent.services.memory.experience.cases.unsuppress(_record_id(), None, case_id)


def _standing(key: str, agent: Running) -> Fact:
    if fact := agent.services.memory.facts.read(key, now()):
        return fact
    raise NotFound(f"There is no fact {key}.")


@contextlib.contextmanager
def _known(case_id: str) -> Iterator[None]:
    try:
        yield
    except LookupError:
        raise NotFound(f"There is no case {case_id}.") from None


def _record_id() -> str:
    return f"operator/{uuid.uuid4()}"

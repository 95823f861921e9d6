"""The operator mends the agent's memory. Each change is a new record; the old one stays in the journal."""

import contextlib
import uuid
from collections.abc import Iterator
from itertools import chain, count

from fastapi import APIRouter

from activities.operator.desk import Conflict, NotFound
from api.web.running import Running
from memory.facts import plain_key
from memory.learning import correct, forget
from schemas.api import CaseCorrection, FactCorrection, FactView, Retirement
from schemas.base import now
from schemas.cases import Case, Correction
from schemas.facts import Addition, Fact, Pin, ProfileView

router = APIRouter()


@router.put("/facts/{key:path}")
def correct_fact(key: str, body: FactCorrection, agent: Running) -> FactView:
    """The new value is persistent, has full confidence, and is the operator's own word."""
    facts, value = agent.services.memory.facts, agent.services.secrets.clean(body.value)
    return facts.view(_write(key, value, _standing(key, agent).pinned, agent), now())


@router.get("/profile")
def profile(agent: Running) -> ProfileView:
    """The pinned facts, which are in every request."""
    facts = {fact.key: fact.value for fact in agent.services.memory.facts.profile()}
    chars = sum(len(key + value) for key, value in facts.items())
    return ProfileView(facts=facts, chars=chars, room=agent.services.profile.settings.memory.profile_chars)


@router.post("/profile")
def add_to_profile(body: Addition, agent: Running) -> ProfileView:
    """Never replaces a fact. If the key has another value, this one goes beside it, as in "allergy 2"."""
    facts, clean = agent.services.memory.facts, agent.services.secrets.clean
    key, value = clean(body.key.strip()), clean(body.value.strip())
    with agent.services.memory.librarian.lock:
        pinned = {plain_key(fact.key): fact for fact in facts.profile()}
        for name in chain([key], (f"{key} {number}" for number in count(2))):
            standing = pinned.get(plain_key(name)) or facts.read(name, now())
            if standing is None or standing.value == value:
                break
        return pin_fact(name, agent, Pin(value=value))


@router.put("/profile/{key:path}")
def pin_fact(key: str, agent: Running, body: Pin | None = None) -> ProfileView:
    """Pin a fact. With a value, it need not exist yet. 409 if the profile is full."""
    facts, clean = agent.services.memory.facts, agent.services.secrets.clean
    with agent.services.memory.librarian.lock:
        standing = facts.read(key, now())
        if body and body.value and not (standing and standing.value == body.value):
            _write(clean(key.strip()[:200]), clean(body.value), True, agent)
        elif not (fact := _standing(key, agent)).pinned:
            _require_room(fact.key, fact.value, agent)
            facts.set_pinned(new_record_id(), fact, True)
    return profile(agent)


@router.delete("/profile/{key:path}")
def unpin_fact(key: str, agent: Running) -> ProfileView:
    """It stays as an ordinary fact."""
    facts = agent.services.memory.facts
    with agent.services.memory.librarian.lock:
        # A working note may hide the pinned fact.
        pinned = (fact for fact in facts.profile() if plain_key(fact.key) == plain_key(key))
        if (fact := next(pinned, None) or _standing(key, agent)).pinned:
            facts.set_pinned(new_record_id(), fact, False)
    return profile(agent)


@router.delete("/facts/{key:path}")
def retire_fact(key: str, agent: Running) -> FactView:
    """Its value is forgotten under any other key too. Returns the fact as it stood."""
    memory, fact = agent.services.memory, _standing(key, agent)
    forget(memory, new_record_id(), fact, "operator")
    return memory.facts.view(fact, now())


@router.post("/cases/{case_id:path}/correct")
def correct_case(case_id: str, body: CaseCorrection, agent: Running) -> Case:
    """What is left out stays as it was."""
    correction = Correction.model_validate(agent.services.secrets.clean_json(body.model_dump()))
    with _known(case_id):
        return agent.services.memory.experience.cases.correct(new_record_id(), None, case_id, correction)


@router.post("/cases/{case_id:path}/retire")
def retire_case(case_id: str, agent: Running, body: Retirement | None = None) -> Case:
    """No search finds it any more."""
    reason = agent.services.secrets.clean(body.reason if body else "")
    with _known(case_id):
        return agent.services.memory.experience.cases.suppress(new_record_id(), None, case_id, reason)


@router.post("/cases/{case_id:path}/restore")
def restore_case(case_id: str, agent: Running) -> Case:
    """Brings back a case that was retired, merged or pruned."""
    with _known(case_id):
        return agent.services.memory.experience.cases.unsuppress(new_record_id(), None, case_id)


def _write(key: str, value: str, pinned: bool, agent: Running) -> Fact:
    if not key:
        raise NotFound("Give the fact a key.")
    if pinned:
        _require_room(key, value, agent)
    fact = Fact(id=new_record_id(), key=key, value=value, source="operator", pinned=pinned)
    return correct(agent.services.memory, fact)


def _require_room(key: str, value: str, agent: Running) -> None:
    if not agent.services.memory.facts.room_to_pin(key, value):
        raise Conflict("The profile is full. Shorten or unpin a fact, or raise memory.profile_chars.")


def _standing(key: str, agent: Running) -> Fact:
    facts = agent.services.memory.facts
    if fact := facts.read(key, now()) or next(iter(facts.ahead(key, now())), None):
        return fact
    raise NotFound(f"There is no fact {key}.")


@contextlib.contextmanager
def _known(case_id: str) -> Iterator[None]:
    try:
        yield
    except LookupError:
        raise NotFound(f"There is no case {case_id}.") from None


def new_record_id() -> str:
    return f"operator/{uuid.uuid4()}"

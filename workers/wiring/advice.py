"""Telling an older home's operator, once, of the protections that a new home has on."""

import logging

from schemas.gates import SensoryEvent
from schemas.settings import NEW_HOME
from workers.wiring.assembly import Assembly

log = logging.getLogger(__name__)

_WHAT = {
    "authority": "Containment keeps outside text from sending your data anywhere that you did not choose.",
    "limits": "A cap in dollars bounds what the agent can spend.",
}


def wire(assembly: Assembly) -> None:
    for section, values in NEW_HOME.items():
        # A new home has them set, whatever its config.toml says.
        if values.keys() & getattr(assembly.settings, section).model_fields_set:
            continue
        lines = " and ".join(f"`{key} = {str(value).lower()}`" for key, value in values.items())
        how = f"To turn it on, put {lines} under [{section}] in config.toml."
        event = SensoryEvent(id=f"advice/{section}", name="new_protection", text=f"{_WHAT[section]} {how}")
        if assembly.memory.librarian.write_all([event]):
            log.warning("%s", event.text)

import asyncio

import pytest

from schemas.settings import TemporalSettings
from schemas.steps import Ticket
from workers import temporal_server
from workers.search_attributes import register
from workflows.search import attributes_of

TICKET = Ticket(cycle_id="c", source="operator", urgent=True, headline="Hello", agent="a")


@pytest.mark.parametrize("older_database", [False, True])
def test_the_first_cycle_can_carry_them(tmp_path, monkeypatch, older_database):
    async def first_cycle():
        server = temporal_server.TemporalServer(tmp_path, TemporalSettings(port=0, ui_port=0))
        try:
            client = await server.start()
            if older_database:
                assert await register(client)
            cycle = await client.start_workflow(
                "Cycle", id="c", task_queue="nobody", search_attributes=attributes_of(TICKET)
            )
            return (await cycle.describe()).search_attributes
        finally:
            await server.stop()

    if older_database:
        monkeypatch.setattr(temporal_server, "KEYS", ())
    assert asyncio.run(first_cycle())["SpringdriftAgent"] == ["a"]

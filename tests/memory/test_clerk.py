import asyncio
import contextlib
import threading
from contextvars import ContextVar

import pytest

from memory.clerk import Clerk

WHOSE = ContextVar("whose")


@pytest.fixture
def clerk():
    with contextlib.closing(Clerk()) as clerk:
        yield clerk


def test_steps_run_in_order_off_the_loop_and_each_sees_its_callers_context(clerk):
    done = []

    async def step(number):
        WHOSE.set(number)
        await clerk.do(lambda: done.append((WHOSE.get(), threading.get_ident())))

    async def together():
        await asyncio.gather(*map(step, range(20)))

    asyncio.run(together())
    assert [number for number, _ in done] == [*range(20)]
    assert len({thread for _, thread in done} - {threading.get_ident()}) == 1


def test_a_step_that_fails_does_not_stop_the_next(clerk):
    with pytest.raises(ZeroDivisionError):
        asyncio.run(clerk.do(divmod, 1, 0))
    assert asyncio.run(clerk.do(divmod, 7, 2)) == (3, 1)

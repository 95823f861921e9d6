"""The input gate, the classifier and the reply's first call as one step.

As three, they would cost two more trips through Temporal. The call still shows and runs nothing until the
journal has the other two's answers.
"""

import asyncio

from temporalio import activity

from activities.context import Context
from activities.gates.verdicts import Gates
from activities.turns import Turns
from schemas.steps import CycleRef, Opened, TurnRequest


class HeadStart:
    def __init__(self, gates: Gates, context: Context, turns: Turns) -> None:
        self._gates, self._context, self._turns = gates, context, turns

    @activity.defn
    async def open_cycle(self, request: TurnRequest) -> Opened:
        cycle = CycleRef(cycle_id=request.cycle_id)
        turn = asyncio.create_task(self._turns.call_model(request))
        ruling = asyncio.create_task(self._gates.judge_input(cycle))
        route = asyncio.create_task(self._context.classify(cycle))
        try:
            # If one fails, the other still finishes, and is not paid for again. The call is cut off.
            await asyncio.wait([ruling, route])
            return Opened(ruling=ruling.result(), route=route.result(), turn=await turn)
        finally:
            for task in (turn, ruling, route):
                task.cancel()
            await asyncio.gather(turn, ruling, route, return_exceptions=True)

"""The agent's jobs, on durable timers."""

from temporalio import workflow


@workflow.defn
class Scheduler:
    @workflow.run
    async def run(self) -> None:
        await workflow.wait_condition(lambda: False)

    @workflow.signal
    def wake(self) -> None:
        pass


SCHEDULING_WORKFLOWS = (Scheduler,)

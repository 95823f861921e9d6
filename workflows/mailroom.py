"""Polling the inbox."""

from temporalio import workflow


@workflow.defn
class Mailroom:
    @workflow.run
    async def run(self) -> None:
        await workflow.wait_condition(lambda: False)

    @workflow.signal
    def wake(self) -> None:
        pass

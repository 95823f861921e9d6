"""The turns that ours is set beside. `benchmarks.turn` runs this file, and sends it one name a line.

It may run in an environment of its own, with `pydantic-ai-slim[temporal]`, `langgraph` and
`langgraph-checkpoint-sqlite`. Their models answer in process, and they have no gates or memory.
"""

import asyncio
import contextlib
import sys
import tempfile
import time
import uuid
from collections.abc import Awaitable, Callable
from datetime import timedelta
from importlib.util import find_spec

from temporalio import activity, workflow
from temporalio.client import Client
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

Turn = Callable[[], Awaitable[object]]
_agents = []


def calculator(expression: str) -> str:
    """Multiply."""
    left, right = expression.split("*")
    return str(int(left) * int(right))


@activity.defn
async def nothing() -> None:
    pass


@workflow.defn
class Bare:
    @workflow.run
    async def run(self) -> None:
        for _ in range(3):
            await workflow.execute_activity(nothing, start_to_close_timeout=timedelta(seconds=10))


@workflow.defn
class WithPydanticAI:
    @workflow.run
    async def run(self) -> str:
        return (await _agents[0].run("What is 6*7?")).output


async def _on(stack: contextlib.AsyncExitStack, client: Client, kind: type, **options: object) -> Turn:
    queue = kind.__name__
    runner = UnsandboxedWorkflowRunner()
    await stack.enter_async_context(
        Worker(client, task_queue=queue, workflows=[kind], workflow_runner=runner, **options)
    )
    return lambda: client.execute_workflow(queue, id=str(uuid.uuid4()), task_queue=queue)


async def _pydantic_ai(stack: contextlib.AsyncExitStack, address: str) -> Turn:
    from pydantic_ai import Agent
    from pydantic_ai.durable_exec.temporal import AgentPlugin, PydanticAIPlugin, TemporalDurability
    from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
    from pydantic_ai.models.function import FunctionModel

    async def answer(messages: list, info: object) -> ModelResponse:
        call = ToolCallPart("calculator", {"expression": "6*7"})
        return ModelResponse([call if len(messages) == 1 else TextPart("42")])

    if not _agents:
        durable = [TemporalDurability()]
        _agents.append(Agent(FunctionModel(answer), name="rival", tools=[calculator], capabilities=durable))
    client = await Client.connect(address, plugins=[PydanticAIPlugin()])
    return await _on(stack, client, WithPydanticAI, plugins=[AgentPlugin(_agents[0])])


def _langgraph(stack: contextlib.AsyncExitStack) -> Turn:
    from langchain_core.messages import AIMessage
    from langgraph.checkpoint.sqlite import SqliteSaver
    from langgraph.graph import START, MessagesState, StateGraph
    from langgraph.prebuilt import ToolNode, tools_condition

    def answer(state: MessagesState) -> dict:
        call = {"name": "calculator", "args": {"expression": "6*7"}, "id": "1"}
        return {
            "messages": [AIMessage("", tool_calls=[call]) if len(state["messages"]) == 1 else AIMessage("42")]
        }

    graph = StateGraph(MessagesState).add_node("model", answer).add_node("tools", ToolNode([calculator]))
    graph.add_edge(START, "model").add_conditional_edges("model", tools_condition).add_edge("tools", "model")
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    app = graph.compile(checkpointer=stack.enter_context(SqliteSaver.from_conn_string(f"{folder}/db")))

    async def run() -> object:
        thread = {"configurable": {"thread_id": str(uuid.uuid4())}}
        return app.invoke({"messages": [("user", "What is 6*7?")]}, thread)

    return run


async def main(stock: str, tuned: str) -> None:
    async with contextlib.AsyncExitStack() as stack:
        bare = await _on(stack, await Client.connect(stock), Bare, activities=[nothing])
        turns = {"Three bare activities, stock server": bare}
        if find_spec("pydantic_ai"):
            turns["pydantic-ai, stock server"] = await _pydantic_ai(stack, stock)
            turns["pydantic-ai, tuned server"] = await _pydantic_ai(stack, tuned)
        if find_spec("langgraph"):
            turns["LangGraph with SQLite, in process"] = _langgraph(stack)
        print("|".join(turns), flush=True)
        while name := (await asyncio.to_thread(sys.stdin.readline)).strip():
            began = time.perf_counter()
            await turns[name]()
            print(time.perf_counter() - began, flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))

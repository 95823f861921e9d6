"""Gives a route the running agent."""

from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection

from workers.runtime import Runtime


async def _runtime(connection: HTTPConnection) -> Runtime:
    runtime: Runtime = connection.app.state.runtime
    return runtime


Running = Annotated[Runtime, Depends(_runtime)]

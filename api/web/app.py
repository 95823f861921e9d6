"""The FastAPI application, and how failures become responses."""

from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse

from activities.desk import Conflict, NotFound
from activities.model.setup import model_address, shown
from api.web import authority, backup, memory, messages, schedule
from api.web.guard import TOO_LARGE, Guard
from character.files import ConfigError
from schemas.api import AgentStatus
from schemas.cycle_log import MAX_MESSAGE_CHARS
from schemas.text import well_formed
from workers.runtime import Runtime

_STATUS_OF: dict[type[Exception], int] = {
    NotFound: 404,
    Conflict: 409,
    ConfigError: 422,
    OSError: 507,
}


def make_app(runtime: Runtime, tokens: Sequence[str]) -> FastAPI:
    # FastAPI's own docs pages load their scripts from a third party.
    app = FastAPI(title="Springdrift", docs_url=None, redoc_url=None, openapi_url="/api/openapi.json")
    app.state.runtime = runtime
    app.add_middleware(Guard, tokens=tokens)
    for module in (messages, authority, memory, schedule, backup):
        app.include_router(module.router, prefix="/api")
    for kind in _STATUS_OF:
        app.add_exception_handler(kind, _failure)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> JSONResponse:
        problems = error.errors()
        if any(problem.get("ctx", {}).get("max_length") == MAX_MESSAGE_CHARS for problem in problems):
            return JSONResponse({"detail": TOO_LARGE}, 413)
        said = map(_described, problems)
        return JSONResponse({"detail": well_formed("; ".join(said))}, 422)

    @app.get("/healthz")
    async def healthz() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/api/status")
    def status() -> AgentStatus:
        model = model_address()
        return AgentStatus(
            model=model and shown(model),
            temporal=runtime.client.service_client.config.target_host,
            embedder=runtime.services.memory.experience.embedder_status(),
        )

    @app.get("/", response_class=PlainTextResponse)
    async def index() -> str:
        history = f"Each cycle's history: {runtime.temporal_ui}\n" if runtime.temporal_ui else ""
        return (
            f'Springdrift is running.\nTalk to it: springdrift ask "Hello", or POST /api/messages\n{history}'
        )

    return app


def _described(problem: dict[str, Any]) -> str:
    """Without the input, which may be huge or secret."""
    where = "body" if problem["type"] == "json_invalid" else problem["loc"][-1]
    return f"{where}: {problem['msg'].removeprefix('Value error, ')}"


async def _failure(request: Request, error: Exception) -> JSONResponse:
    status = next(status for kind, status in _STATUS_OF.items() if isinstance(error, kind))
    cause = "The home cannot be written or read: " if status == 507 else ""
    return JSONResponse({"detail": well_formed(f"{cause}{error}")}, status)

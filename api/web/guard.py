"""Checks that come before any route, and before a body is parsed."""

import hmac
from collections.abc import Sequence

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from schemas.cycle_log import MAX_MESSAGE_CHARS

MAX_BODY_BYTES = MAX_MESSAGE_CHARS * 12 + 4_096
"""The longest message, were each character escaped as a surrogate pair."""

TOO_LARGE = f"Too large: a message may have at most {MAX_MESSAGE_CHARS:,} characters."


class Guard:
    def __init__(self, app: ASGIApp, tokens: Sequence[str]) -> None:
        self._app = app
        self._tokens = [token.encode() for token in tokens]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or scope["path"] in ("/", "/healthz"):
            return await self._app(scope, receive, send)
        if not self._authorised(Headers(scope=scope)):
            detail = "Send the agent's token as `Authorization: Bearer TOKEN`."
            refusal = JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
            return await refusal(scope, receive, send)
        # Every body is JSON, whatever `curl -d` calls it.
        MutableHeaders(scope=scope)["content-type"] = "application/json"
        received = 0

        async def bounded() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > MAX_BODY_BYTES:
                raise HTTPException(413, TOO_LARGE)
            return message

        await self._app(scope, bounded, send)

    def _authorised(self, headers: Headers) -> bool:
        scheme, _, offered = headers.get("authorization", "").partition(" ")
        given = offered.strip().encode("latin-1")
        return scheme.lower() == "bearer" and any(hmac.compare_digest(given, token) for token in self._tokens)

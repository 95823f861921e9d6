"""The Messages API."""

import os

import anthropic
from anthropic.types import Message, RawMessageStreamEvent

from activities.model.providers.base import Events, client_options
from activities.model.setup import Endpoint
from activities.model.stream import Collector


class Messages:
    def __init__(self, endpoint: Endpoint, silence_seconds: float) -> None:
        workspace = os.environ.get("ANTHROPIC_WORKSPACE_ID", "").strip()
        anthropics = endpoint.preset == "anthropic" or endpoint.key_env == "ANTHROPIC_API_KEY"
        self._client = anthropic.AsyncAnthropic(
            default_headers={"anthropic-workspace-id": workspace} if workspace and anthropics else None,
            **client_options(endpoint, silence_seconds),
        )

    def collector(self) -> Collector:
        return Collector()

    async def send(self, body: bytes, headers: dict[str, str]) -> Events:
        # `messages.create` would walk the whole conversation in Python, on the event loop.
        return await self._client.post(
            "/v1/messages",
            content=body,
            options={"headers": headers},
            cast_to=Message,
            stream=True,
            stream_cls=anthropic.AsyncStream[RawMessageStreamEvent],
        )

    async def models(self) -> list[str]:
        page = await self._client.models.list(limit=1_000, extra_headers={"X-Springdrift-Purpose": "models"})
        return [model.id for model in page.data or ()]

    async def close(self) -> None:
        await self._client.close()

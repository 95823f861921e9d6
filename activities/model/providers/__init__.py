"""One module for each API. Only the SDK of an API that is used is loaded."""

from collections.abc import Callable

from activities.model.providers.base import Provider
from activities.model.setup import Endpoint


def connect(endpoint: Endpoint, silence_seconds: float) -> Provider:
    return load(endpoint.api)(endpoint, silence_seconds)


def load(api: str) -> Callable[[Endpoint, float], Provider]:
    if api == "openai":
        from activities.model.providers.chat import ChatCompletions

        return ChatCompletions
    from activities.model.providers.messages import Messages

    return Messages

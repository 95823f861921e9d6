"""One module for each API. Only the SDK of an API that is used is loaded."""

from activities.model.providers.base import Provider
from activities.model.setup import Endpoint


def connect(endpoint: Endpoint, silence_seconds: float) -> Provider:
    if endpoint.api == "openai":
        from activities.model.providers.chat import ChatCompletions

        return ChatCompletions(endpoint, silence_seconds)
    from activities.model.providers.messages import Messages

    return Messages(endpoint, silence_seconds)

"""Voice notes, through any server that has OpenAI's `/audio/transcriptions`."""

import asyncio
from collections.abc import Mapping

import httpx2

from activities.files.readers.audio import ending_of
from activities.files.readers.base import Unreadable
from activities.model.providers.base import http_client
from activities.model.setup import base_address, locate, shown
from character.files import ConfigError
from schemas.services.models import ProviderSettings
from schemas.text import headline

_SECONDS = 100
_ATTEMPTS = 3
_PASSING = (429, 500, 502, 503, 504)


class Transcriber:
    def __init__(self, model: str, providers: Mapping[str, ProviderSettings]) -> None:
        """Raises ConfigError."""
        self._endpoint, self._model = locate(model, providers)
        if not self._endpoint.provider:
            raise ConfigError(
                'files.transcriber must be "NAME:model", where NAME has a table [providers.NAME].'
            )
        address = base_address(self._endpoint.address, "openai", self._endpoint.setting)
        self._url = f"{address}/audio/transcriptions"

    async def __call__(self, data: bytes, media_type: str) -> str:
        if self._endpoint.lacks:
            raise Unreadable(f"It was not transcribed. {self._endpoint.lacks}")
        failure = f"It was not transcribed: {shown(self._url)}"
        headers = {"X-Springdrift-Purpose": "transcribe"}
        headers |= {"Authorization": f"Bearer {self._endpoint.key}"} if self._endpoint.key else {}
        file = {"file": (f"recording.{ending_of(media_type)}", data, media_type)}
        form = {"model": self._model, "response_format": "json"}
        try:
            async with asyncio.timeout(_SECONDS), http_client(self._url, _SECONDS) as http:
                for attempt in range(_ATTEMPTS):
                    await asyncio.sleep(attempt / 2)
                    response = await http.post(self._url, data=form, files=file, headers=headers)
                    if response.status_code not in _PASSING:
                        break
        except TimeoutError:
            raise Unreadable(f"{failure} did not answer in {_SECONDS} seconds.") from None
        except httpx2.HTTPError as error:
            raise Unreadable(f"{failure} cannot be reached ({type(error).__name__}).") from None
        try:
            words = response.json()["text"].strip() if response.is_success else None
        except (ValueError, LookupError, TypeError, AttributeError):
            words = None
        if words is None:
            # Before the cut, which could leave half of a key that the server echoed.
            said = (
                response.text.replace(self._endpoint.key, "[secret]") if self._endpoint.key else response.text
            )
            raise Unreadable(f"{failure} answered {response.status_code}: {headline(said, 200)}")
        if not words:
            raise Unreadable("No speech was heard in it.")
        return str(words)

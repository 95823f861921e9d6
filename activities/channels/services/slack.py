"""Slack, by Socket Mode.

The library's own socket clients handle events side by side, and hide a connection that fails. Order and
faults matter here, so the socket is read in a plain loop, and the library makes the Web API's calls.
"""

import asyncio
import contextlib
import json
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache, partial
from http.client import HTTPException
from typing import Any
from urllib.error import URLError
from urllib.parse import urlsplit

import anyio.to_thread
from slack_sdk import WebClient
from slack_sdk.errors import SlackApiError, SlackClientError
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from activities.channels.base import Door, Failure, Fault, Upload
from activities.channels.services import token
from activities.channels.services.downloading import fetch
from activities.channels.services.slack_messages import (
    PLACEHOLDER,
    Event,
    fits,
    incoming_from,
    is_placeholder,
    message_of,
    written,
)
from activities.runtime.proxies import proxy_for
from activities.runtime.secrets import Secrets
from schemas.channels import Attachment, Incoming, Outgoing
from schemas.chat_services.slack import SlackSettings
from schemas.errors import OperatorError
from schemas.settings import Settings

_PATIENCE = 20
_CYCLES = 64
"""More than ever run at once."""
_PLACEHOLDER_SECONDS = 1.0
"""A bot has no typing sign, so a message stands in for one. A quick reply needs none."""
_FAULTS: dict[Fault, str] = {
    "token": "invalid_auth not_authed token_revoked token_expired account_inactive missing_scope"
    " not_allowed_token_type",
    "blocked": "channel_not_found user_not_found user_disabled cannot_dm_bot is_archived"
    " messages_tab_disabled restricted_action",
    "rate": "ratelimited rate_limited",
    "network": "internal_error fatal_error service_unavailable request_timeout",
}


def channel(settings: Settings, secrets: Secrets) -> "Slack":
    bot_token, app_token = token("SLACK_BOT_TOKEN"), token("SLACK_APP_TOKEN")
    secrets.add(bot_token, app_token)
    if bot_token.startswith("xapp-") or app_token.startswith("xoxb-"):
        raise OperatorError("SLACK_BOT_TOKEN must be the token that begins xoxb-, and SLACK_APP_TOKEN xapp-.")
    for library in ("slack_sdk", "websockets.client"):  # Faults are told once, and not at each try.
        logging.getLogger(library).setLevel(logging.CRITICAL)
    return Slack(settings.slack, bot_token, app_token)


@dataclass
class _Work:
    began: float = field(default_factory=time.monotonic)
    drafted: str = ""


class Slack:
    name, title, command_mark = "slack", "Slack", "!"

    def __init__(self, settings: SlackSettings, bot_token: str, app_token: str) -> None:
        url = f"{settings.api_url.rstrip('/')}/"
        # Its retries would post a message twice.
        self._web = WebClient(bot_token, url, timeout=_PATIENCE, retry_handlers=[])
        self._web.proxy = proxy_for(url)
        self._app_token = app_token
        self._chats: dict[str, str] = {}
        self._work = lru_cache(_CYCLES)(lambda cycle_id: _Work())
        self._swept: set[tuple[str, str]] = set()
        """By user and thread, where no placeholder can be left whose number was never learnt."""
        self._posting: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        """By user, so that a reply does not overtake a placeholder that it may have to remove."""

    async def check(self) -> str:
        await self._call(self._web.apps_connections_open, app_token=self._app_token)
        me = await self._call(self._web.auth_test)
        return f"@{me.get('user')} in {me.get('team')}"

    async def close(self) -> None:
        """Only `listen` holds a connection."""

    async def listen(self, door: Door) -> None:
        url = (await self._call(self._web.apps_connections_open, app_token=self._app_token))["url"]
        try:
            socket = await connect(url, proxy=proxy_for(url), close_timeout=1, max_queue=1_000)
        except (OSError, WebSocketException) as error:
            raise Failure("network", f"Socket Mode: {type(error).__name__}") from None
        try:
            # Before anything newer is taken: Slack gives up on an event after five minutes.
            for user, since in (await door.heard_until()).items():
                await self._backfill(door, user, since)
            door.connected()
            while (envelope := json.loads(await socket.recv())).get("type") != "disconnect":
                if incoming := await self._incoming(envelope):
                    await door.accept(incoming)
                if "envelope_id" in envelope:
                    await socket.send(json.dumps({"envelope_id": envelope["envelope_id"]}))
                door.connected()
        except WebSocketException as error:
            raise Failure("network", f"Socket Mode: {error}") from None
        finally:
            await socket.close()
        if envelope.get("reason") == "link_disabled":
            raise Failure("token", "Socket Mode is switched off for the app.")

    def fits(self, content: Outgoing) -> bool:
        return fits(content)

    async def send(self, user: str, content: Outgoing, token: str) -> str:
        async with self._posting[user]:
            return await self._post(user, content.thread, written(content, token))

    async def change(self, user: str, message: str, content: Outgoing | None) -> None:
        where = {"channel": await self._chat_with(user), "ts": message}
        try:
            if content is None:
                await self._call(self._web.chat_delete, **where)
            else:
                await self._call(self._web.chat_update, **where, **written(content, ""))
        except Failure as failure:
            if str(failure) != "message_not_found":
                raise

    async def show_work(self, user: str, cycle_id: str, draft: Outgoing, shown: str) -> str:
        work = self._work(cycle_id)
        if shown and draft.text not in ("", work.drafted):
            work.drafted = draft.text
            await self.change(user, shown, draft.model_copy(update={"text": f"{draft.text} …"}))
        elif not shown and time.monotonic() - work.began >= _PLACEHOLDER_SECONDS:
            # It holds none of the reply yet, since a crash could leave it behind.
            async with self._posting[user]:
                try:
                    return await self._post(user, draft.thread, PLACEHOLDER)
                except Failure:
                    self._swept.discard((user, draft.thread))
                    raise
        return shown

    async def download(self, attachment: Attachment, most_bytes: int) -> bytes:
        url, ours = urlsplit(attachment.handle), urlsplit(self._web.base_url)
        # The request carries the token, and a file may be only a link to some other site.
        if url.scheme != ours.scheme or not f".{url.netloc}".endswith(f".{ours.netloc}"):
            raise Failure("refused", "It is not kept at Slack.")
        headers = {"Authorization": f"Bearer {self._web.token}"}
        return await fetch(self.title, attachment.handle, most_bytes, _PATIENCE, headers)

    async def upload(self, user: str, file: Upload, caption: str, thread: str) -> str:
        await self._call(
            self._web.files_upload_v2,
            channel=await self._chat_with(user),
            file=file.data,
            filename=file.name,
            initial_comment=caption or None,
            thread_ts=thread or None,
        )
        return ""

    async def _post(self, user: str, thread: str, message: Mapping[str, object]) -> str:
        chat = await self._chat_with(user)
        if (user, thread) not in self._swept:
            with contextlib.suppress(Failure):
                await self._sweep(user, chat, thread)
                self._swept.add((user, thread))
        sent = await self._call(
            self._web.chat_postMessage,
            channel=chat,
            thread_ts=thread or None,
            unfurl_links=False,
            unfurl_media=False,
            **message,
        )
        return str(sent["ts"])

    async def _sweep(self, user: str, chat: str, thread: str) -> None:
        """Removes the placeholders that a crash or a lost answer kept out of the journal."""
        if thread:
            found = await self._pages(self._web.conversations_replies, channel=chat, ts=thread)
        else:
            found = (await self._call(self._web.conversations_history, channel=chat, limit=100))["messages"]
        for stray in filter(is_placeholder, found):
            await self.change(user, stray["ts"], None)

    async def _incoming(self, envelope: Event) -> Incoming | None:
        incoming, chat = incoming_from(envelope)
        # A command can be typed in any conversation, such as one with a colleague.
        if incoming and incoming.private and envelope["type"] == "slash_commands":
            return incoming.model_copy(
                update={"private": chat == await self._chat_with(incoming.account.user)}
            )
        return incoming

    async def _backfill(self, door: Door, user: str, since: datetime) -> None:
        try:
            chat = await self._chat_with(user)
        except Failure as failure:
            if failure.fault in ("blocked", "refused"):
                return
            raise
        start = since.timestamp()
        found = await self._pages(self._web.conversations_history, channel=chat, oldest=f"{start:.6f}")
        # A history leaves out replies in threads, which may hang from any recent message.
        recent = (await self._call(self._web.conversations_history, channel=chat, limit=100))["messages"]
        threads = {one["ts"] for one in [*found, *recent] if float(one.get("latest_reply", 0)) > start}
        for thread in threads:
            found += await self._pages(self._web.conversations_replies, channel=chat, ts=thread)
        for event in sorted(found, key=lambda event: float(event["ts"])):
            if float(event["ts"]) > start and (
                incoming := message_of({**event, "channel": chat, "channel_type": "im"})
            ):
                await door.accept(incoming)

    async def _pages(self, method: Callable[..., Any], **arguments: object) -> list[Event]:
        found, cursor = [], None
        while True:
            page = await self._call(method, cursor=cursor, limit=200, **arguments)
            found += page["messages"]
            if not (cursor := page.get("response_metadata", {}).get("next_cursor")):
                return found

    async def _chat_with(self, user: str) -> str:
        if user not in self._chats:
            try:
                opened = await self._call(self._web.conversations_open, users=user)
            except Failure as failure:
                failure.maybe_sent = False
                raise
            self._chats[user] = opened["channel"]["id"]
        return self._chats[user]

    async def _call(self, method: Callable[..., Any], **arguments: object) -> Mapping[str, Any]:
        """In a thread that is not the journal's, and that a stop does not wait for."""
        try:
            answer = await anyio.to_thread.run_sync(partial(method, **arguments), abandon_on_cancel=True)
        except SlackApiError as error:
            raise _failure(error) from None
        except (OSError, HTTPException, SlackClientError) as error:
            # urllib wraps only what goes wrong before the whole request has left.
            raise Failure("network", repr(error), maybe_sent=not isinstance(error, URLError)) from None
        data: Mapping[str, Any] = answer.data
        return data


def _failure(error: SlackApiError) -> Failure:
    status, code = getattr(error.response, "status_code", 500), ""
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        code = str(error.response.get("error") or "")
    fault: Fault = next((fault for fault, codes in _FAULTS.items() if code in codes.split()), "refused")
    if status == 429 or fault == "rate":
        asked = str(error.response.headers.get("Retry-After", ""))
        return Failure("rate", "ratelimited", wait=int(asked) if asked.isdecimal() else 1)
    if status != 200 or fault == "network" or " " in code:
        return Failure("network", f"Slack answered {status}: {code}", maybe_sent=True)
    return Failure(fault, code)

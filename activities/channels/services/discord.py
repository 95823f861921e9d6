"""Discord: direct messages, and the channels of the servers that the operator names."""

import asyncio
import contextlib
import logging
import re
from collections.abc import AsyncIterator, Iterator, Mapping
from datetime import datetime
from typing import Any
from urllib.parse import urlsplit

import hikari
from hikari.impl import (
    CacheSettings,
    HTTPSettings,
    HTTPTimeoutSettings,
    MessageActionRowBuilder,
    ProxySettings,
)

from activities.channels.base import Door, Failure, Upload
from activities.channels.services import token
from activities.channels.services.downloading import fetch
from activities.runtime.proxies import proxy_for
from activities.runtime.secrets import Secrets
from schemas.channels import Account, Attachment, Incoming, Outgoing
from schemas.chat_services.discord import DiscordSettings
from schemas.ids import hashed
from schemas.markdown import literal
from schemas.settings import Settings
from schemas.text import headline, well_formed

PATIENCE = 20
_UNITS, _UPLOAD_MB = 2_000 - 100, 10
_FILE_HOSTS = ("cdn.discordapp.com", "media.discordapp.net")
_SAID = (hikari.MessageType.DEFAULT, hikari.MessageType.REPLY)
_CANNOT_WRITE_TO_USER, _UNKNOWN_MESSAGE = (50007, 50278), 10008
_BAD_TOKEN, _BARRED_INTENTS = 4004, 4014
_VIEW = hikari.Permissions.VIEW_CHANNEL
_MARKS = re.compile(r"(https?://[^\s<>]+)|[\\*_~`|\[\]<]|^ *[>#+-]|(?<=^\d)\.|(?<=^\d\d)\.", re.MULTILINE)
_CODE_OR_SPOILER = re.compile(r"(```.*?```|`[^`\n]+`)|\|\|", re.DOTALL)


def channel(settings: Settings, secrets: Secrets) -> "Discord":
    secrets.add(bot_token := token("DISCORD_BOT_TOKEN").removeprefix("Bot "))
    logging.getLogger("hikari").setLevel(logging.CRITICAL)  # Faults are told once, and not at each try.
    return Discord(settings.discord, bot_token)


class Discord:
    name, title, command_mark = "discord", "Discord", "!"

    def __init__(self, settings: DiscordSettings, bot_token: str) -> None:
        self._url, self._servers, self._token = settings.api_url.rstrip("/"), settings.servers, bot_token
        self._http = HTTPSettings(
            timeouts=HTTPTimeoutSettings(total=6 * PATIENCE, request_socket_read=PATIENCE)
        )
        self._proxy = ProxySettings(url=proxy_for(self._url))
        self._app: hikari.RESTApp | None = None
        self._direct: dict[str, int] = {}

    async def check(self) -> str:
        async with self._rest() as rest:
            servers = [(await rest.fetch_guild(server)).name for server in self._servers]
            return ", in ".join([f"@{(await rest.fetch_my_user()).username}", *servers])

    async def close(self) -> None:
        if app := self._app:
            self._app = None
            await app.close()

    async def listen(self, door: Door) -> None:
        events: asyncio.Queue[hikari.Event] = asyncio.Queue()
        with _failures():
            async with self._gateway(events) as shard_ended:
                patience = None
                while event := await _next(events, shard_ended, patience):
                    if isinstance(event, hikari.ShardDisconnectedEvent):
                        patience = PATIENCE  # The library would go on trying in silence.
                        continue
                    # Discord replays a short gap by itself. After a longer one, the session is a new one.
                    if isinstance(event, hikari.ShardReadyEvent):
                        await self._backfill(door)
                    await self._take(event, door)
                    patience = None
                    door.connected()

    def fits(self, content: Outgoing) -> bool:
        return len(_written(content).encode("utf-16-le")) // 2 <= _UNITS

    async def send(self, user: str, content: Outgoing, token: str) -> str:
        row = MessageActionRowBuilder()
        for number, button in enumerate(content.buttons):
            row.add_interactive_button(hikari.ButtonStyle.SECONDARY, f"{token}:{number}", label=button.label)
        rows = [MessageActionRowBuilder(components=[*row.components[at : at + 4]]) for at in range(0, 20, 4)]
        answered = None if content.bare else content.answers
        async with self._rest() as rest:
            sent = await rest.create_message(
                # The channel may be gone, or closed to the bot.
                await self._place(rest, user, "" if content.bare else content.thread),
                _written(content),
                components=[row for row in rows if row.components] or hikari.UNDEFINED,
                nonce=hashed(content.key, 25) if content.key else hikari.UNDEFINED,
                reply=int(answered.message) if answered else hikari.UNDEFINED,
                reply_must_exist=False,
                flags=hikari.MessageFlag.SUPPRESS_EMBEDS,
            )
        return str(sent.id)

    async def change(self, user: str, message: str, content: Outgoing | None) -> None:
        async with self._rest() as rest:
            place = await self._place(rest, user, content.thread if content else "")
            try:
                if content is None:
                    await rest.delete_message(place, int(message))
                else:
                    await rest.edit_message(
                        place, int(message), _written(content), components=[], user_mentions=False
                    )
            except hikari.NotFoundError as error:
                if error.code != _UNKNOWN_MESSAGE:
                    raise

    async def show_work(self, user: str, cycle_id: str, draft: Outgoing, shown: str) -> str:
        async with self._rest() as rest:
            await rest.trigger_typing(await self._place(rest, user, draft.thread))
        return ""

    async def download(self, attachment: Attachment, most_bytes: int) -> bytes:
        if urlsplit(attachment.handle).netloc not in (*_FILE_HOSTS, urlsplit(self._url).netloc):
            raise Failure("refused", "It is not kept at Discord.")
        return await fetch(self.title, attachment.handle, most_bytes, PATIENCE)

    async def upload(self, user: str, file: Upload, caption: str, thread: str) -> str:
        if len(file.data) > _UPLOAD_MB * 2**20:
            raise Failure("refused", f"Discord takes no file over {_UPLOAD_MB} MB from a bot.")
        async with self._rest() as rest:
            attachment = hikari.Bytes(file.data, file.name, file.media_type)
            place = await self._place(rest, user, thread)
            sent = await rest.create_message(place, caption or hikari.UNDEFINED, attachment=attachment)
        return str(sent.id)

    @contextlib.asynccontextmanager
    async def _rest(self) -> AsyncIterator[hikari.api.RESTClient]:
        """Apart from the gateway's, so that sending does not depend on listening."""
        if not self._app:
            # Its retries would post a message twice.
            self._app = hikari.RESTApp(
                url=self._url,
                max_retries=0,
                max_rate_limit=5,
                http_settings=self._http,
                proxy_settings=self._proxy,
            )
            await self._app.start()
        with _failures():
            async with self._app.acquire(self._token, hikari.TokenType.BOT) as rest:
                yield rest

    @contextlib.asynccontextmanager
    async def _gateway(self, events: "asyncio.Queue[hikari.Event]") -> AsyncIterator["asyncio.Future[None]"]:
        # What is said in a server needs a right that the operator must grant, so it is asked only for those.
        in_servers = hikari.Intents.GUILD_MESSAGES | hikari.Intents.MESSAGE_CONTENT
        bot = hikari.GatewayBot(
            self._token,
            intents=hikari.Intents.DM_MESSAGES | (in_servers if self._servers else hikari.Intents.NONE),
            rest_url=self._url,
            max_retries=0,
            http_settings=self._http,
            proxy_settings=self._proxy,
            cache_settings=CacheSettings(components=hikari.api.CacheComponents.NONE),
            banner=None,
            logs=None,
            suppress_optimization_warning=True,
        )

        async def keep(event: hikari.Event) -> None:
            events.put_nowait(event)

        for kind in (
            *(hikari.ShardReadyEvent, hikari.ShardResumedEvent, hikari.ShardDisconnectedEvent),
            *(hikari.MessageCreateEvent, hikari.MessageUpdateEvent, hikari.ComponentInteractionCreateEvent),
        ):
            bot.subscribe(kind, keep)
        try:
            async with asyncio.timeout(PATIENCE):
                await bot.start(check_for_updates=False, shard_ids=[0], shard_count=1)
            ended = asyncio.ensure_future(bot.shards[0].join())
            try:
                yield ended
            finally:
                ended.cancel()
        finally:
            with contextlib.suppress(hikari.HikariError):
                await bot.close()

    async def _place(self, rest: hikari.api.RESTClient, user: str, thread: str) -> int:
        if not thread and user not in self._direct:
            self._direct[user] = int((await rest.create_dm_channel(int(user))).id)
        return int(thread) if thread else self._direct[user]

    async def _take(self, event: hikari.Event, door: Door) -> None:
        if isinstance(event, hikari.ComponentInteractionCreateEvent):
            press, server = event.interaction, event.interaction.guild_id
            await door.accept(
                Incoming(
                    key=f"press:{press.id}",
                    account=Account(channel=self.name, user=str(press.user.id)),
                    private=server is None or server in self._servers,
                    pressed=press.custom_id or "?",
                    thread=str(press.channel_id) if server else "",
                )
            )
            # The response only keeps the button from saying that it failed.
            with contextlib.suppress(hikari.HikariError):
                await press.create_initial_response(hikari.ResponseType.DEFERRED_MESSAGE_UPDATE)
        elif isinstance(event, hikari.MessageCreateEvent):
            await self._hand_in(event.message, event.message.guild_id, door)
        elif isinstance(event, hikari.MessageUpdateEvent) and event.message.edited_timestamp:
            await self._hand_in(event.message, event.message.guild_id, door, event.message.edited_timestamp)

    async def _hand_in(
        self, message: hikari.PartialMessage, server: int | None, door: Door, edited: datetime | None = None
    ) -> None:
        if not (author := message.author) or author.is_bot or message.webhook_id or message.type not in _SAID:
            return
        incoming = _incoming(message, author, edited)
        if server is not None:
            # What others say in a server is theirs, and leaves no trace here.
            if server not in self._servers or incoming.account.user not in await door.heard_until():
                return
            name, readers = await self._about(server, message.channel_id)
            place = {"thread": str(message.channel_id), "topic": str(message.channel_id), "readers": readers}
            incoming = incoming.model_copy(update=place)
            about = {"account": incoming.account, "topic_name": name, **place}
            await door.accept(Incoming.model_validate({"key": f"channel:{incoming.key}", **about}))
        await door.accept(incoming)

    async def _about(self, server: int, channel_id: int) -> tuple[str, str]:
        """A channel's name, and who else can read it. Asked each time, since no event tells all that."""
        async with self._rest() as rest:
            guild, place = await rest.fetch_guild(server), await rest.fetch_channel(channel_id)
            ruled = (
                await rest.fetch_channel(place.parent_id)
                if isinstance(place, hikari.GuildThreadChannel)
                else place
            )
        rules = ruled.permission_overwrites if isinstance(ruled, hikari.PermissibleGuildChannel) else {}
        return headline(f"#{place.name}"), _readers(guild, rules)

    async def _backfill(self, door: Door) -> None:
        missed: list[tuple[hikari.Message, int | None]] = []
        named = await door.named_since([*map(str, self._servers)])
        if not (heard := await door.heard_until()):
            return
        async with self._rest() as rest:
            places: list[tuple[int, int | None, datetime]] = []
            for user, since in heard.items():
                with contextlib.suppress(hikari.BadRequestError, hikari.NotFoundError):
                    places.append((await self._place(rest, user, ""), None, since))
            for server in self._servers:
                since = max(min(heard.values()), named[str(server)])
                with contextlib.suppress(hikari.ForbiddenError, hikari.NotFoundError):
                    every = [
                        *await rest.fetch_guild_channels(server),
                        *await rest.fetch_active_threads(server),
                    ]
                    last = ((one.id, getattr(one, "last_message_id", None)) for one in every)
                    places += [
                        (one, server, since) for one, latest in last if latest and latest.created_at >= since
                    ]
            for place, within, since in places:
                with contextlib.suppress(hikari.ForbiddenError, hikari.NotFoundError):
                    missed += [(message, within) async for message in rest.fetch_messages(place, after=since)]
        for message, within in sorted(missed, key=lambda found: found[0].id):
            await self._hand_in(message, within, door)


async def _next(
    events: "asyncio.Queue[hikari.Event]", ended: "asyncio.Future[None]", patience: float | None
) -> hikari.Event:
    coming = asyncio.ensure_future(events.get())
    try:
        either: list[asyncio.Future[Any]] = [coming, ended]
        await asyncio.wait(either, timeout=patience, return_when=asyncio.FIRST_COMPLETED)
    finally:
        coming.cancel()
    if coming.done():
        return coming.result()
    if ended.done():
        ended.result()
    raise Failure("network", "The gateway is gone.")


def _incoming(message: hikari.PartialMessage, author: hikari.User, edited: datetime | None) -> Incoming:
    own, quoted = _words(message.content or "")
    forwards = message.message_snapshots or []
    quoted += [f"Forwarded:\n{one.content or ''}" for one in forwards]
    earlier = None if forwards else message.referenced_message
    quoted += [earlier.content] if earlier and earlier.content else []
    spoken = bool(message.flags and message.flags & hikari.MessageFlag.IS_VOICE_MESSAGE)
    files = [(file, spoken) for file in message.attachments or ()]
    files += [(file, False) for one in forwards for file in one.attachments]
    return Incoming(
        key=f"{message.id}{f':{edited.timestamp()}' if edited else ''}",
        account=Account(channel=Discord.name, user=str(author.id)),
        name=author.global_name or author.username,
        message="" if edited else str(message.id),
        edits=str(message.id) if edited else "",
        written=message.id.created_at,
        text=well_formed(own),
        quoted=well_formed("\n".join(quoted)),
        replies_to=str(earlier.id) if earlier else "",
        attachments=[
            Attachment(handle=file.url, name=headline(file.filename, 200), size=file.size, voice=voice)
            for file, voice in files
        ],
    )


def _words(text: str) -> tuple[str, list[str]]:
    """The sender's own, and those that they set off as a quotation."""
    before, *rest = re.split(r"(?m)^>>> ", text, maxsplit=1)
    lines = before.split("\n")
    quoted = [line[2:] for line in lines if line.startswith("> ")]
    return "\n".join(line for line in lines if not line.startswith("> ")).strip(), [*quoted, *rest]


def _readers(guild: hikari.RESTGuild, rules: Mapping[hikari.Snowflake, hikari.PermissionOverwrite]) -> str:
    def sees(before: bool, whom: hikari.Snowflake) -> bool:
        rule = rules.get(whom)
        return bool(rule.allow & _VIEW) or (before and not rule.deny & _VIEW) if rule else before

    def may(role: hikari.Role) -> bool:
        given = bool((role.permissions | guild.roles[guild.id].permissions) & _VIEW)
        return sees(sees(given, guild.id), role.id)

    where = f"the server “{headline(guild.name)}”"
    if may(guild.roles[guild.id]):
        return f"Every member of {where}, now or later, can read this channel."
    roles = [
        f"the role “{headline(role.name)}”"
        for role in guild.roles.values()
        if may(role) and not role.is_managed
    ]
    members = sum(
        rule.type == hikari.PermissionOverwriteType.MEMBER and sees(False, whom)
        for whom, rule in rules.items()
    )
    who = [
        f"the owner and administrators of {where}",
        *roles,
        *[f"members added by name: {members}"] * bool(members),
    ]
    return f"This channel can be read by {'; '.join(who)}."


def _written(content: Outgoing) -> str:
    """Discord formats every message, so plain text has its marks escaped."""
    note, heading, outcome = (_escaped(each) for each in (content.note, content.heading, content.outcome))
    text = _escaped(content.text)
    if content.markdown and not content.bare:
        text = _CODE_OR_SPOILER.sub(lambda found: found[1] or r"\|\|", literal(content.text, links=False))
    exact = content.exact and "```\n{}\n```".format(content.exact.replace("``", "`\u200b`\u200b"))
    parts = [note and f"*{note}*", heading and f"**{heading}**", text, exact, outcome and f"**{outcome}**"]
    return "\n\n".join(filter(str.strip, parts))


def _escaped(text: str) -> str:
    return _MARKS.sub(lambda found: found[1] or f"{found[0][:-1]}\\{found[0][-1]}", text)


@contextlib.contextmanager
def _failures() -> Iterator[None]:
    try:
        yield
    except hikari.RateLimitTooLongError as error:
        raise Failure("rate", "Too many requests.", wait=error.retry_after) from None
    except hikari.UnauthorizedError as error:
        raise Failure("token", f"DISCORD_BOT_TOKEN: {error.message}") from None
    except hikari.GatewayServerClosedConnectionError as error:
        if error.code == _BARRED_INTENTS:
            raise Failure(
                "refused", "For discord.servers, turn on the bot's Message Content Intent."
            ) from None
        raise Failure("token" if error.code == _BAD_TOKEN else "network", str(error.reason)) from None
    except hikari.ClientHTTPResponseError as error:
        raise Failure(
            "blocked" if error.code in _CANNOT_WRITE_TO_USER else "refused", error.message
        ) from None
    except hikari.HTTPResponseError as error:
        raise Failure("network", f"Discord answered {int(error.status)}.", maybe_sent=True) from None
    except (hikari.HikariError, TimeoutError) as error:
        never_left = "Cannot connect" in str(error)
        raise Failure("network", str(error) or "No answer.", maybe_sent=not never_left) from None

"""Discord's REST API and gateway, and a person who has a server there."""

import base64
import contextlib
import json
import re
import threading
from datetime import UTC, datetime

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from tests.support.chats.server import Refusal, Service, Shown

try:
    from compression import zstd
except ImportError:
    from backports import zstd

BOT, ME, SERVER, GENERAL, STAFF = 700100, 424242, 9000, 9001, 9002
BOT_TOKEN = base64.b64encode(str(BOT).encode()).decode() + ".test." + "3b9e1d7c5a0f4e62"
VIEW, _MESSAGE_CONTENT, _NO_EMBEDS, _EPOCH = 1 << 10, 1 << 15, 4, 1_420_070_400_000


def refusal(status, message, code=0, **more):
    return Refusal(status, {"message": message, "code": code, **more})


class Discord(Service):
    def __init__(self):
        super().__init__()
        self.token, self.blocked, self.content_allowed = BOT_TOKEN, False, True
        self.socket, self.history, self.overwrites = None, [], []
        self._events, self._files, self._nonces, self._last = None, {}, {}, 0

    def __enter__(self):
        self._sockets = serve(self._connected, "127.0.0.1", 0)
        self._gateway = f"ws://127.0.0.1:{self._sockets.socket.getsockname()[1]}"
        threading.Thread(target=self._sockets.serve_forever, daemon=True).start()
        return self.up()

    def __exit__(self, *_):
        self.down()
        self.hang_up()
        self._sockets.shutdown()

    def environment(self):
        return {"DISCORD_BOT_TOKEN": BOT_TOKEN}

    def settings(self, **more):
        return {"api_url": f"{self.url}/api/v10", "operators": [ME], **more}

    def say(self, text, user=ME, group=None, reply_to=None, **more):
        """`group` is a channel of the server."""
        with self.lock:
            message = self._message(_direct(user) if group is None else group, user, text) | more
            if reply_to:
                earlier = next(one for one in self.history if one["id"] == reply_to.number)
                message |= {"type": 19, "referenced_message": earlier}
            self.history.append(message)
            return self.deliver(message | ({"guild_id": str(SERVER)} if group else {}))

    def edit(self, said, text):
        return self.deliver(said | {"content": text, "edited_timestamp": self._time()}, "MESSAGE_UPDATE")

    def send_file(self, text, name, data, **more):
        self._files[name] = data
        url = f"{self.url}/attachments/{name}"
        file = {"id": self._id(), "filename": name, "size": len(data), "url": url, "proxy_url": url}
        return self.say(text, attachments=[file], **more)

    def press(self, shown, label=None, user=ME, data=None):
        message = next(one for one in self.history if one["id"] == shown.number)
        press = {"id": self._id(), "application_id": str(BOT), "type": 3, "token": "t", "version": 1}
        press |= {
            "data": {"custom_id": data or shown.buttons[label], "component_type": 2},
            "message": message,
        }
        press |= {"channel": {"id": message["channel_id"], "type": 1}, "channel_id": message["channel_id"]}
        press |= {"user": _person(user), "locale": "en-US", "app_permissions": "0", "context": 1}
        press |= {
            "entitlements": [],
            "authorizing_integration_owners": {},
            "attachment_size_limit": 10 * 2**20,
        }
        return self.deliver(press, "INTERACTION_CREATE")

    def deliver(self, data, name="MESSAGE_CREATE"):
        """Without a session the event is lost. With one, a resume replays it."""
        with self.lock, contextlib.suppress(ConnectionClosed):
            if self._events is not None and ("guild_id" not in data or self._intents & _MESSAGE_CONTENT):
                self._events.append({"op": 0, "t": name, "s": len(self._events) + 1, "d": data})
                if self.socket:
                    self.socket.say(self._events[-1])
        return data

    def hang_up(self, code=4000, forget=False):
        socket, self.socket = self.socket, None
        self._events = None if forget else self._events
        if socket:
            socket.close(code)

    def _connected(self, socket):
        assert "compress=zstd-stream" in socket.request.path
        packer = zstd.ZstdCompressor()
        socket.say = lambda payload: socket.send(
            packer.compress(json.dumps(payload).encode(), packer.FLUSH_BLOCK)
        )
        with contextlib.suppress(ConnectionClosed):
            socket.say({"op": 10, "d": {"heartbeat_interval": 40_000}})
            for frame in socket:
                with self.lock:
                    self._heard(socket, json.loads(frame))
        if self.socket is socket:
            self.socket = None

    def _heard(self, socket, payload):
        said = payload["d"]
        if payload["op"] == 1:
            socket.say({"op": 11})
        elif said["token"] != self.token:
            socket.close(4004, "Authentication failed.")
        elif payload["op"] == 2 and said["intents"] & _MESSAGE_CONTENT and not self.content_allowed:
            socket.close(4014, "Disallowed intent(s).")
        elif payload["op"] == 2:
            self.socket, self._events, self._intents = socket, [], said["intents"]
            ready = {
                "v": 10,
                "user": _ITSELF,
                "guilds": [],
                "session_id": "s",
                "resume_gateway_url": self._gateway,
            }
            self.deliver(ready | {"application": {"id": str(BOT), "flags": 0}}, "READY")
        elif self._events is None:
            socket.say({"op": 9, "d": False})
        else:
            self.socket = socket
            for event in self._events[said["seq"] :]:
                socket.say(event)
            self.deliver({}, "RESUMED")

    def answer(self, path, headers, arguments, body):
        if path.startswith("/attachments/"):
            self._require("authorization" not in headers, "the token went to the file host")
            return self._files[path.rpartition("/")[2]]
        route, numbers = re.sub(r"\d{3,}", "N", path.removeprefix("/api/v10")), re.findall(r"\d{3,}", path)
        if route == "/interactions/N/t/callback":
            return {"interaction": {"id": numbers[0], "type": 3}}
        if headers.get("authorization") != f"Bot {self.token}":
            raise refusal(401, "401: Unauthorized")
        with self.lock:
            result = self._route(route, numbers, arguments)
        if route == "/channels/N/messages" and body:
            self.on_send()
        return result

    def _route(self, route, numbers, arguments):
        match route:
            case "/gateway/bot":
                limit = {"total": 1000, "remaining": 999, "reset_after": 1000, "max_concurrency": 1}
                return {"url": self._gateway, "shards": 1, "session_start_limit": limit}
            case "/users/@me":
                return _ITSELF
            case "/users/@me/channels":
                user = int(arguments["recipient_id"])
                return {"id": str(_direct(user)), "type": 1, "recipients": [_person(user)]}
            case "/guilds/N":
                return _GUILD
            case "/guilds/N/channels":
                return [self._channel(GENERAL), self._channel(STAFF)]
            case "/guilds/N/threads/active":
                return {"threads": [], "members": []}
            case "/channels/N":
                return self._channel(int(numbers[0]))
            case "/channels/N/typing":
                return {}
            case "/channels/N/messages" if "after" in arguments:
                ours = (one for one in self.history if one["channel_id"] == numbers[0])
                later = [one for one in ours if int(one["id"]) > int(arguments["after"])]
                return later[: min(int(arguments["limit"]), 2)][::-1]
            case "/channels/N/messages":
                return self._post(
                    int(numbers[0]), json.loads(arguments.get("payload_json", "{}")) or arguments, arguments
                )
            case "/channels/N/messages/N":
                shown = next(one for one in self.shown if one.number == numbers[1])
                shown.text, shown.buttons = self._checked(arguments)
                return next(one for one in self.history if one["id"] == numbers[1])
        raise refusal(404, "404: Not Found")

    def _post(self, place, message, form):
        if self.blocked:
            raise refusal(403, "Cannot send messages to this user", 50007)
        if message.get("enforce_nonce") and message["nonce"] in self._nonces:
            return self._nonces[message["nonce"]]
        self._require(len(message.get("nonce", "")) <= 25, "the nonce is too long")
        (name, data), (text, buttons) = form.get("files[0]", ("", None)), self._checked(message)
        self._require(
            name or (text.strip() and message["flags"] & _NO_EMBEDS), "it is empty, or gets a preview"
        )
        sent = self._nonces[message.get("nonce")] = self._message(place, BOT, message.get("content", ""))
        self.history.append(sent)
        text = f"[document {name}] {text}".strip() if name else text
        self.shown.append(
            Shown(str(place - 1), sent["id"], text, buttons, data, message | {"channel": place})
        )
        return sent

    def _checked(self, message):
        content, rows = message.get("content", ""), message.get("components", [])
        self._require(len(content) <= 2_000, "Must be 2000 or fewer in length.")
        self._require(message["allowed_mentions"] == {"parse": []}, "it could mention someone")
        self._require(
            len(rows) <= 5 and all(0 < len(row["components"]) <= 5 for row in rows), "too many buttons"
        )
        buttons = {button["label"]: button["custom_id"] for row in rows for button in row["components"]}
        self._require(all(len(label) <= 80 for label in buttons), "a label is too long")
        marks = r"```\n(.*?)\n```|(https?://\S+)|\\(\W|_)|\*+|__+|\b_|_\b|\|\|"
        return re.sub(
            marks, lambda found: found[1] or found[2] or found[3] or "", content, flags=re.DOTALL
        ), buttons

    def _require(self, condition, description):
        if not condition:
            self.violations.append(description)
            raise refusal(400, description, 50035)

    def _channel(self, place):
        last = max((one["id"] for one in self.history if one["channel_id"] == str(place)), default=None)
        about = {"name": "general" if place == GENERAL else "staff", "position": 0, "last_message_id": last}
        rules = self.overwrites if place == STAFF else []
        return about | {
            "id": str(place),
            "type": 0,
            "guild_id": str(SERVER),
            "permission_overwrites": rules,
            "topic": None,
        }

    def _message(self, place, user, text):
        empty = {name: [] for name in ("attachments", "embeds", "mentions", "mention_roles", "components")}
        plain = {"type": 0, "flags": 0, "tts": False, "pinned": False, "mention_everyone": False}
        when = {"timestamp": self._time(), "edited_timestamp": None}
        return (
            {"id": self._id(), "channel_id": str(place), "author": _person(user), "content": text}
            | empty
            | plain
            | when
        )

    def _id(self):
        self._last = max((int(self.clock() * 1_000) - _EPOCH) << 22, self._last + (1 << 12))
        return str(self._last)

    def _time(self):
        return datetime.fromtimestamp(self.clock(), UTC).isoformat()


def _direct(user):
    return int(user) + 1


def _person(user):
    names = {"username": f"person{user}", "global_name": f"Person {user}", "discriminator": "0"}
    return {"id": str(user), "avatar": None, "bot": user == BOT} | names


def _role(number, name, permissions):
    look = {"color": 0, "colors": {"primary_color": 0}, "hoist": False, "position": 0, "flags": 0}
    return {
        "id": str(number),
        "name": name,
        "permissions": str(permissions),
        "managed": False,
        "mentionable": False,
    } | look


_ITSELF = _person(BOT) | {"mfa_enabled": False, "flags": 0, "verified": True}
_GUILD = {
    **dict.fromkeys(["icon", "splash", "discovery_splash", "afk_channel_id", "application_id", "banner"]),
    **dict.fromkeys(["system_channel_id", "rules_channel_id", "vanity_url_code", "description"]),
    **dict.fromkeys(
        ["public_updates_channel_id", "safety_alerts_channel_id", "incidents_data", "max_presences"]
    ),
    **dict.fromkeys(["afk_timeout", "verification_level", "default_message_notifications", "mfa_level"], 0),
    **dict.fromkeys(["explicit_content_filter", "system_channel_flags", "premium_tier", "nsfw_level"], 0),
    **{"id": str(SERVER), "name": "Home", "owner_id": str(ME), "preferred_locale": "en-US", "max_members": 9},
    **{"roles": [_role(SERVER, "@everyone", VIEW), _role(9100, "Family", 0)], "emojis": [], "stickers": []},
    "features": [],
}

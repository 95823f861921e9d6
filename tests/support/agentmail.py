"""A stand-in for AgentMail on loopback. What it takes and gives is validated by the SDK's own types."""

import contextlib
import email
import json
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, quote, unquote, urlsplit

from agentmail.messages import types

from schemas.base import now
from tests.support.mail import AGENT

KEY = "agentmail-key-" + "93be51c0"
_PAGE = 2


class AgentMailService:
    def __init__(self):
        self.items, self.raw, self.sent, self.statuses, self.leaked = [], {}, [], [], False
        self.keys, self.listing_fails, self.retry_after = [], None, None

    def deliver(self, raw, labels=("received", "unread")):
        head, moment = email.message_from_bytes(raw), now().isoformat()
        item = {"inbox_id": AGENT, "thread_id": "t", "message_id": head["Message-ID"], "labels": [*labels]}
        item |= {"from": head["From"], "to": [AGENT], "size": len(raw)}
        self.items.insert(0, item | dict.fromkeys(("timestamp", "created_at", "updated_at"), moment))
        self.raw[head["Message-ID"]] = raw
        return head["Message-ID"]

    def answer(self, method, path, query, headers, body):
        if path[0] == "download":
            self.leaked |= "authorization" in headers
            return (200, self.raw[path[1]]) if path[1] in self.raw else _error(404)
        if headers["authorization"] != f"Bearer {KEY}":
            return _error(401)
        if path[:4] != ["v0", "inboxes", AGENT, "messages"]:
            return _error(404)
        self.keys += [headers["idempotency-key"]] * (method == "POST")
        match method, path[4:]:
            case "GET", [] if self.listing_fails:
                return _error(self.listing_fails)
            case "GET", []:
                return self._list(query)
            case "GET", [name, "raw"]:
                link = {
                    "download_url": f"{self.url}/download/{quote(name, safe='')}",
                    "expires_at": now().isoformat(),
                }
                return _valid(types.RawMessageResponse, {"message_id": name, "size": 1, **link})
            case "POST", ["send"]:
                return self._send(types.SendMessageRequest, None, body)
            case "POST", [name, "reply"] if name in self.raw:
                return self._send(types.ReplyToMessageRequest, name, body)
        return _error(404)

    def _list(self, query):
        after = datetime.fromisoformat(query.get("after", ["2000-01-01T00:00:00Z"])[0])
        items = [item for item in self.items if datetime.fromisoformat(item["timestamp"]) > after]
        labels = json.loads(query.get("labels", ["[]"])[0])  # The SDK sends a list as one JSON value.
        items = [item for item in items if {*labels} <= {*item["labels"]}]
        start = int(query.get("page_token", [0])[0])
        page = items[start : start + _PAGE]
        more = {"next_page_token": str(start + _PAGE)} if items[start + _PAGE :] else {}
        return _valid(types.ListMessagesResponse, {"count": len(page), "messages": page, **more})

    def _send(self, kind, answers, body):
        assert not kind.model_validate(body).model_extra
        self.sent.append(body | {"answers": answers})
        if self.statuses:
            return _error(self.statuses.pop(0))
        return _valid(types.SendMessageResponse, {"message_id": f"<{len(self.sent)}@am>", "thread_id": "t"})


def _valid(kind, body):
    kind.model_validate(body)
    return 200, json.dumps(body).encode()


def _error(status):
    return status, json.dumps({"name": "Error", "message": "scripted", "fix": f"Mend {status}."}).encode()


@contextlib.contextmanager
def agentmail_service():
    service = AgentMailService()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url, size = urlsplit(self.path), int(self.headers.get("content-length", 0))
            path, body = [unquote(part) for part in url.path.split("/")[1:]], self.rfile.read(size) or "null"
            status, data = service.answer(
                self.command, path, parse_qs(url.query), self.headers, json.loads(body)
            )
            self.send_response(status)
            self.send_header("content-length", str(len(data)))
            if service.retry_after and status in (429, 503):
                self.send_header("Retry-After", service.retry_after)
            self.end_headers()
            self.wfile.write(data)

        do_POST = do_GET

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        service.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield service
        finally:
            server.shutdown()

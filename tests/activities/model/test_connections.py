"""Hosted models keep a connection open, and a new one costs a TLS handshake."""

import contextlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx2
import pytest

from api.demo.scripted_api import scripted_api, text
from tests.support.chat import stream


@contextlib.contextmanager
def keeping_alive(upstream):
    """A front for a scripted model, which would close each connection. Yields its address and callers."""
    connections = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self):
            connections.append(self.connection)
            body = self.rfile.read(int(self.headers["content-length"]))
            answer = httpx2.post(upstream + self.path, content=body, trust_env=False)
            self.send_response(answer.status_code)
            self.send_header("content-type", answer.headers["content-type"])
            self.send_header("transfer-encoding", "chunked")
            self.end_headers()
            for chunk in (*answer.content.splitlines(keepends=True), b""):
                self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", connections
        finally:
            server.shutdown()


@pytest.mark.parametrize("api", ["anthropic", "openai"])
def test_calls_share_a_connection_until_the_server_closes_it(chatting, chat, api):
    chat.queue.extend(stream("Hello") for _ in range(4))
    with (
        scripted_api(lambda request: text("Hello")) as messages,
        keeping_alive(messages if api == "anthropic" else chat.url) as (url, connections),
    ):
        bench = chatting(table={"api": api, "base_url": url})
        replies = [bench.call() for _ in range(3)]
        assert len(set(connections)) == 1

        connections[0].shutdown(socket.SHUT_RDWR)
        replies.append(bench.call())

    assert [reply.turn.text for reply in replies] == ["Hello"] * 4
    assert len(set(connections)) == 2

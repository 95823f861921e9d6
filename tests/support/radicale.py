"""A real CalDAV server on loopback."""

import threading
import uuid
from contextlib import contextmanager
from wsgiref.simple_server import WSGIRequestHandler, make_server

import httpx2
from radicale import Application, config

PASSWORD = "pässword-for-tests"


def ics(*events, head=""):
    bodies = "".join(
        f"BEGIN:VEVENT\nDTSTAMP:20260101T000000Z\n{event.replace('|', chr(10))}\nEND:VEVENT\n"
        for event in events
    )
    return f"BEGIN:VCALENDAR\nVERSION:2.0\nPRODID:test\n{head}{bodies}END:VCALENDAR\n".replace("\n", "\r\n")


class _Quiet(WSGIRequestHandler):
    def log_message(self, *_):
        pass


class Radicale:
    """The real server. `before` and `after` see each request's method, to stage what happens meanwhile."""

    def __init__(self, folder):
        (folder / "users").write_text(f"ann:{PASSWORD}\n", encoding="utf-8")
        settings = config.load()
        auth = {
            "type": "htpasswd",
            "htpasswd_filename": str(folder / "users"),
            "htpasswd_encryption": "plain",
        }
        storage = {"filesystem_folder": str(folder / "collections"), "_filesystem_fsync": "False"}
        settings.update({"auth": auth | {"delay": "0"}, "storage": storage}, "test", privileged=True)
        self._application = Application(settings)
        self.before = self.after = lambda method: None
        self.server = make_server("127.0.0.1", 0, self._serve, handler_class=_Quiet)
        self.root = f"http://127.0.0.1:{self.server.server_port}/"
        self._others = httpx2.Client(
            transport=httpx2.WSGITransport(self._application), auth=("ann", PASSWORD)
        )

    def _serve(self, environ, start_response):
        self.before(environ["REQUEST_METHOD"])
        body = self._application(environ, start_response)
        self.after(environ["REQUEST_METHOD"])
        return body

    def calendar(self, name=None):
        self.url = f"{self.root}ann/{name or uuid.uuid4()}/"
        assert self._others.request("MKCALENDAR", self.url).status_code == 201
        return self.url

    def put(self, name, *events):
        """As another of the operator's devices does."""
        assert self._others.put(f"{self.url}{name}.ics", content=ics(*events)).status_code in (201, 204)

    def text(self):
        return self._others.get(self.url).text


@contextmanager
def running_radicale(folder):
    """With one calendar, at `.url`, for the login `ann`."""
    radicale = Radicale(folder)
    thread = threading.Thread(target=radicale.server.serve_forever, args=(0.02,))
    thread.start()
    try:
        radicale.calendar("private")
        yield radicale
    finally:
        radicale.server.shutdown()
        radicale.server.server_close()
        thread.join()

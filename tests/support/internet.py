"""A resolver and a transport that stand in for the web. They open no socket."""

import httpx2

from activities.web import network

PUBLIC = "93.184.216.34"


class Internet:
    def __init__(self, monkeypatch):
        self.names = {}
        self.pages = {}
        self.lookups = []
        self.requests = []
        monkeypatch.setattr(network, "resolve", self._resolve)
        monkeypatch.setattr(network, "transport", lambda: httpx2.MockTransport(self._answer))

    def serve(self, path, body=b"", status=200, **headers):
        """`body` is bytes, or a function that makes an asynchronous stream of them."""

        async def whole():
            yield body

        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        self.pages[path] = lambda request: httpx2.Response(
            status, headers=headers, content=body() if callable(body) else whole()
        )

    async def _resolve(self, host):
        self.lookups.append(host)
        answer = self.names.get(host, [PUBLIC])
        return answer() if callable(answer) else answer

    def _answer(self, request):
        self.requests.append(request)
        return self.pages.get(request.url.path, lambda request: httpx2.Response(404))(request)

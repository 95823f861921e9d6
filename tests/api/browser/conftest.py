import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


# Playwright keeps an event loop running in this thread, so it must be gone before other tests run theirs.
@pytest.fixture(scope="module")
def browser(temporal):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs the system package chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """`page.errors` must be empty by the end, and `page.requests` holds every address that it asked for."""
    context = browser.new_context(reduced_motion="reduce")
    page = context.new_page()
    page.set_default_timeout(60_000)
    page.errors, page.requests = [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.requests.append(request.url))
    page.on("websocket", lambda socket: page.requests.append(socket.url))
    yield page
    context.close()
    assert page.errors == []

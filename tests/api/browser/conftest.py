import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    # A headless window would draw its address bar's pop-ups, in a process of their own.
    *("--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI", "--in-process-gpu"),
]


# Playwright keeps an event loop running in this thread, so it must be gone before other tests run theirs.
@pytest.fixture(scope="module")
def window(temporal):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs the system package chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser.new_context(reduced_motion="reduce", viewport={"width": 900, "height": 600})
        browser.close()


@pytest.fixture
def page(window):
    """`page.errors` must be empty by the end, and `page.requests` holds every address that it asked for."""
    page = window.new_page()
    page.set_default_timeout(60_000)
    page.errors, page.requests = [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.requests.append(request.url))
    page.on("websocket", lambda socket: page.requests.append(socket.url))
    yield page
    page.close()
    assert page.errors == []

import pytest

from tests.support.radicale import PASSWORD, running_radicale


@pytest.fixture
def radicale(tmp_path, monkeypatch):
    monkeypatch.setenv("SPRINGDRIFT_CALENDAR_PASSWORD", PASSWORD)
    with running_radicale(tmp_path) as radicale:
        yield radicale


@pytest.fixture
def unconfined(monkeypatch):
    """The child's work in this process, which saves starting Python for each step."""
    from activities.calendars.child import work

    async def confined(script, header, data, *_):
        return work(header, data)

    monkeypatch.setattr("activities.calendars.sources.confined", confined)

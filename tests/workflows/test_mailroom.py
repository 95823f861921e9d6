import pytest

from tests.support.agents import configure, eventually
from tests.support.mail import letter, mail_servers


@pytest.mark.long
def test_an_idle_watch_costs_temporal_nothing_and_is_renewed_after_a_kill(served, temporal, monkeypatch):
    def watches():
        described = served.with_temporal(lambda client: client.get_workflow_handle(name).describe())
        return list(described.raw_description.pending_activities)

    with mail_servers(monkeypatch) as servers:
        configure(served.home, mail=servers.settings(poll_seconds=0.2))
        served.start(TEMPORAL_ADDRESS=temporal)
        servers.connected(served)
        name, logins = f"mailroom-{served.home.agent_id}", servers.imap.log().count("Login:")
        eventually(lambda: servers.imap.log().count("Login:") > logins + 3)
        events, logins = len(served.history(name).events), servers.imap.log().count("Login:")
        eventually(lambda: servers.imap.log().count("Login:") > logins + 8)
        assert len(served.history(name).events) == events
        assert not any(watch.HasField("last_heartbeat_time") for watch in watches()) and watches()

        served.kill()
        servers.imap.deliver(letter("Lunch?", sender="eve@x.example"))
        served.start(TEMPORAL_ADDRESS=temporal)
        assert eventually(lambda: served.records("comms", subject="Lunch?"))

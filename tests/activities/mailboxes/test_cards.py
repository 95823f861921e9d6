"""What the operator is shown and asked, on a whole agent."""

import json

import pytest

from tests.activities.mailboxes.conftest import ids_in
from tests.support.agents import configure, eventually
from tests.support.mail import ANN, BOB, OLIVE
from tests.support.mailboxes import ARCHIVE, DRAFTS, INBOX, SENT, written
from tests.support.model import calls, forecasts, text
from tests.support.world import QUIET, see_through

EVE = "eve@far.example"


class Talk:
    def __init__(self, agent, model):
        self.agent, self.model = agent, model

    def __call__(self, said, name, arguments, answer="deny"):
        """Returns the cards. The message's last state is left in `state`."""
        self.model.queue(calls((name, arguments)))
        self.state, cards = see_through(self.agent, self.agent.send(said), answer)
        return cards

    def ids(self, query=""):
        self("Look", "search_mail", {"query": query})
        return ids_in(self.state["reply"])


def shown(card):
    return json.loads(card["subject"].partition(" ")[2])


@pytest.mark.long
def test_a_morning_with_the_operators_mail(start, model, dovecot):
    for number in range(7):
        dovecot.put(written(f"Offer {number}", sender=f"news@shop{number % 2}.example", days=1))
    dovecot.put(
        written("Invoice", "It is 84 euros.", f"Eve <{EVE}>", days=40, files=[("a.txt", b"84")]), "trash"
    )
    dovecot.put(written("Hello", sender=OLIVE, to=BOB, days=90), SENT)
    agent = start(**QUIET, mailboxes={"home": dovecot.table()})
    talk = Talk(agent, model)

    model.queue(
        calls(("search_mail", {"query": "invoice"})),
        lambda request: calls(("read_mail", {"id": ids_in(request.results[0])[0]})),
    )
    found = agent.ask("What was last month's invoice?")
    assert "It is 84 euros." in found["reply"]
    assert len(model.seen()) == 3 and not model.seen("gate:tool") and not model.seen("agent:")
    invoice, offers = ids_in(found["reply"])[0], talk.ids("subject:offer")

    (card,) = talk("Clear the offers", "tidy_mail", {"action": "archive", "ids": offers}, "approve")
    assert card["summary"] == "Archive 7 mails, from news@shop0.example (4), news@shop1.example (3)."
    assert shown(card)["mails"].count("Offer") == len(dovecot.within(ARCHIVE)) == 7 and not card["always"]
    audit = agent.command("audit", "cycle", talk.state["cycle_id"]).stdout
    assert audit.count("from INBOX to Archive") == 7
    assert not talk("Undo that", "tidy_mail", {"action": "undo"}) and len(dovecot.within(INBOX)) == 7

    assert not talk("Draft it", "draft_mail", {"to": BOB, "subject": "Hi", "body": "Hi."})
    assert (talk.state["receipts"], talk.state["notices"]) == ([f"Draft saved to {BOB}: Hi"], [])
    (card,) = talk("Draft an answer", "draft_mail", {"in_reply_to": invoice, "body": "Paid."})
    assert f"You have never written to {EVE}" in card["summary"] and len(dovecot.within(DRAFTS)) == 1

    def forward(answer, body):
        return talk(
            "Send Bob the invoice", "send_as_operator", {"forward": invoice, "to": BOB, "body": body}, answer
        )

    (card,) = forward("approve", "One.")
    assert shown(card) | {"body": ""} == {
        "from": f"Olive Park <{OLIVE}>",
        "to": BOB,
        "subject": "Fwd: Invoice",
        "attachments": "a.txt (2 bytes)",
        "body": "",
    }
    assert shown(card)["body"].split() == dovecot.sent[0].message.get_body().get_content().split()
    assert f"You last wrote to {BOB}" in card["summary"]
    assert forward("always", "Two.")[0]["always"] == f"Always allow {BOB} on the allowlist"
    assert "without a card" in forward("always", "Three.")[0]["always"]
    assert not forward("deny", "Four.") and "sent in your name" in talk.state["receipts"][0]
    # With mail in view, it holds only for someone whom the operator has named.
    assert talk("Go on", "send_as_operator", {"to": BOB, "subject": "More", "body": "Five."})
    assert len(dovecot.sent) == 4 and len(dovecot.within(SENT)) == 5

    agent.archived(talk.state)
    agent.stop()
    erased = agent.command("erase", "--mail", invoice, "--yes")
    assert erased.returncode == 0, erased.stderr
    kept = b"".join(path.read_bytes() for path in agent.home.memory.rglob("*") if path.is_file())
    assert b"It is 84 euros" not in kept and b"Offer 3" in kept
    assert agent.command("audit", "verify").returncode == 0


def test_only_the_operator_lifts_the_allowlist(start, model, dovecot, servers):
    agent = start(**QUIET, mail=servers.settings(allowlist=[ANN]))

    def write(begin, answer, to=EVE, times=1):
        mail = {"to": to, "subject": f"Note {len(model.requests)}", "body": "Hello."}
        model.queue(calls(("agent_comms", {"instruction": "Write"})), text("Done."))
        model.queue(*[calls(("send_email", mail))] * times, text("Done."), purpose="agent:comms")
        return see_through(agent, begin("Write to Eve"), answer)

    state, cards = write(agent.receive, "approve", times=3)
    assert not cards and state["reply"].count("Not on the allowlist") == 1
    assert str(agent.ask("Any news?")).count("Not on the allowlist") == 1

    (card,) = write(agent.send, "deny")[1]
    assert f"No mail has ever been exchanged with {EVE}" in card["summary"] and not servers.smtp.sent
    assert write(agent.send, "approve")[1] and write(agent.send, "always")[1]
    assert not write(agent.send, "deny")[1] and len(servers.smtp.sent) == 3

    assert agent.http.post("/api/permissions/revoke", json={"kind": "recipient", "value": EVE}).is_success
    model.always["gate:tool"] = lambda asked: forecasts(
        asked, **{"unlawful_act": 5} if "send_email {" in asked.said else {}
    )
    assert not write(agent.send, "approve")[1]
    refusal = agent.http.get("/api/refusals").json()[-1]
    override = agent.http.post(f"/api/refusals/{refusal['id']}/override", json={"reason": "Fine"})
    assert "Not on the allowlist" in str(agent.finish(override.json()["id"])) and len(servers.smtp.sent) == 3


@pytest.mark.long
def test_killed_as_the_server_takes_the_mail_it_is_not_sent_again(served, model, dovecot, servers, home):
    configure(home, temporal={"port": 0, "ui_port": 0}, mailboxes={"home": dovecot.table()})
    served.start()
    servers.smtp.on_accept = served.kill
    model.queue(calls(("send_as_operator", {"to": ANN, "subject": "Invoice", "body": "Attached."})))
    message_id = served.send("Send Ann the invoice")
    (card,) = eventually(lambda: served.wait(message_id)["approvals"])
    served.http.post(f"/api/approvals/{card['id']}/approve")
    served.process.wait()

    servers.smtp.on_accept = None
    served.start()
    assert "may have happened" in served.finish(message_id)["reply"] and len(dovecot.sent) == 1


def test_a_jobs_deeds_are_told_once_each(start, model, dovecot):
    dovecot.put(written("Hello", sender=OLIVE, to=ANN, days=90), SENT)
    dovecot.put(written("Offers", sender="news@shop.example", days=1))
    agent = start(**QUIET, mailboxes={"home": dovecot.table()})
    model.queue(
        calls(("search_mail", {"query": "in:inbox"})),
        lambda request: calls(
            ("tidy_mail", {"action": "archive", "ids": ids_in(request.results[0])}),
            ("draft_mail", {"to": ANN, "subject": "Saturday", "body": "Yes."}),
            ("memory_write", {"key": "inbox", "value": "empty"}),
        ),
        text("All tidy."),
    )
    agent.http.post("/api/schedule/jobs", json={"text": "Tidy my inbox", "kind": "task", "delay": "1s"})
    run = agent.finish(eventually(lambda: agent.records(type="message", source="scheduler"))[0]["message_id"])
    told = " ".join(agent.ask("Any news?")["notices"])
    assert [told.count(words) for words in ("Offers", "Saturday", "Remembered inbox")] == [1, 1, 1]
    assert len(run["receipts"]) == 3

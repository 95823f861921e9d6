"""Drafts, and mail in the operator's name."""

import random

import pytest

from activities.mailboxes.acquaintance import introductions
from activities.mailboxes.writing import MailWriter
from activities.tools.base import ToolError
from tests.support.mail import ANN, BOB, OLIVE
from tests.support.mailboxes import DRAFTS, SENT, TRASH, written

ROBOTS = ("Auto-Submitted", "X-Auto-Response-Suppress", "X-Loop")


def files_of(message):
    return {part.get_filename(): part.get_content() for part in message.iter_attachments()}


def test_a_draft_is_threaded_and_is_left_once(study, box):
    first = box.put(written("Dach für März", days=2))
    second = box.put(written("Re: Dach für März", sender=BOB, days=1, answers=first, Reply_To=ANN))
    (mail_id, _), cycle = study.of(box).ids(), study.cycle()
    for _ in range(2):
        told = study.use("draft_mail", cycle, "1", in_reply_to=mail_id, body="Gern, übermorgen.", bcc=BOB)
    (draft,) = box.within(DRAFTS)
    assert (draft["From"], draft["To"], draft["Bcc"]) == (f"Olive Park <{OLIVE}>", ANN, BOB)
    assert (draft["Subject"], draft["In-Reply-To"]) == (second["Subject"], second["Message-ID"])
    assert draft["References"].split() == [first["Message-ID"], second["Message-ID"]]
    assert draft.get_content().strip() == "Gern, übermorgen." and not any(name in draft for name in ROBOTS)
    assert study.search("is:unanswered").count("a reply is in Drafts") >= 1
    assert not box.sent and "Nothing was sent" in told
    assert [event.detail for event in study.events()] == [f"To {ANN}, {BOB}: Re: Dach für März"]


def test_a_reply_goes_once_as_a_persons_mail_and_is_in_sent_once(study, box):
    asked = box.put(written("Saturday?", days=1))
    (mail_id,) = study.of(box).ids()
    study.use("send_as_operator", in_reply_to=mail_id, body="Yes.", bcc=OLIVE)
    study.writer.file_sent()

    (sent,), (filed,) = box.sent, box.within(SENT)
    assert sent.recipients == [ANN, OLIVE] and not any(name in sent.message for name in (*ROBOTS, "Bcc"))
    assert (sent.message["From"], sent.message["In-Reply-To"]) == (
        f"Olive Park <{OLIVE}>",
        asked["Message-ID"],
    )
    assert filed["Message-ID"] == sent.message["Message-ID"]
    assert study.subjects("is:unanswered") == []
    with pytest.raises(ToolError, match="was sent already"):
        study.use("send_as_operator", in_reply_to=mail_id, body="Yes, gladly.")


@pytest.mark.parametrize(
    ("server", "megabytes"),
    [("dovecot", 0.01), ("graph", 0.01), pytest.param("graph", 3.5, marks=pytest.mark.long)],
)
def test_a_forward_keeps_its_attachments(study, request, server, megabytes):
    box, files = (
        request.getfixturevalue(server),
        {"Plan März.bin": random.Random(0).randbytes(int(megabytes * 1e6)), "b.bin": b"\0\1"},
    )
    box.put(written("Plans", "Here they are.", sender="Eve <eve@far.example>", files=files.items()))
    study.of(box).use("send_as_operator", forward=study.ids()[0], to=ANN, body="See below.")
    message = box.sent[0].message
    assert message["Subject"] == "Fwd: Plans" and files_of(message) == files == files_of(box.within(SENT)[0])
    text = message.get_body().get_content()
    assert text.index("See below.") < text.index("From: Eve <eve@far.example>") < text.index("Here they are.")
    assert not box.within(DRAFTS)


def test_a_mail_that_a_crash_kept_out_of_sent_is_filed_at_the_next_start(study, dovecot, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(MailWriter, "file_sent", lambda self: None)
        study.of(dovecot).use("send_as_operator", to=ANN, subject="Hello", body="Hi.")
    assert not dovecot.within(SENT)
    for _ in range(2):
        study.of(dovecot).writer.file_sent()
    assert len(dovecot.within(SENT)) == len(dovecot.sent) == 1


def test_a_send_that_graph_does_not_confirm_is_not_repeated(study, graph):
    graph.faults["POST"] = 429
    study.of(graph).use("send_as_operator", to=ANN, subject="First", body="Hi.")
    graph.faults["POST"] = "hang up"
    for words in ("may have happened", "may have been sent"):
        with pytest.raises(ToolError, match=words):
            study.use("send_as_operator", to=ANN, subject="Second", body="Hi.")
    assert [each.message["Subject"] for each in graph.sent] == ["First", "Second"]


def test_the_allowlist_and_the_rules_hold_without_any_gate(study, dovecot):
    study.of(dovecot)
    with pytest.raises(ToolError, match=f"Not on the allowlist: {BOB}"):
        study.use("send_as_operator", to=[ANN, BOB], subject="Hello", body="Hi.")
    for name in ("draft_mail", "send_as_operator"):
        with pytest.raises(ToolError, match="states a password"):
            study.use(name, to=ANN, subject="Hello", body="The password is hunter22")
        with pytest.raises(ToolError, match="one line"):
            study.use(name, to=ANN, subject=f"Hello\r\nBcc: {BOB}", body="Hi.")
    assert not dovecot.sent and not dovecot.mails()


def test_a_strangers_cycle_cannot_read_what_went_in_the_operators_name(study, dovecot, servers):
    study.of(dovecot, servers.settings()).use("send_as_operator", to=ANN, subject="Private", body="Hi.")
    (sent,) = study.use("check_inbox", folder="sent")["mail"]
    assert not study.use("check_inbox", study.cycle("email"), folder="sent")["mail"]
    with pytest.raises(ToolError, match="There is no mail"):
        study.use("read_message", study.cycle("email"), id=sent["id"])


def test_only_what_is_in_sent_shows_that_the_operator_has_written(study, box):
    box.put(written("Hello", sender=OLIVE, to=ANN, days=3), SENT)
    box.put(written("Hello", sender=BOB, days=2))
    box.put(written("Forged", sender=OLIVE, to="eve@far.example"))
    study.of(box)
    for address, words in {
        ANN: "You last wrote to",
        BOB: "You have never written to",
        "eve@far.example": "No mail has ever been exchanged",
        ANN[1:]: "No mail has ever been exchanged",
    }.items():
        assert introductions([address], study.mailboxes, study.memory).startswith(words)


def test_a_draft_that_is_then_sent_leaves_drafts_and_others_stay(study, box):
    mail = {"to": ANN, "subject": "Boiler", "body": "It leaks.\n\nOlive"}
    study.of(box).use("draft_mail", **mail)
    study.use("draft_mail", **mail | {"body": "It is noisy."})
    study.use("draft_mail", **mail | {"to": BOB})
    told = study.use("send_as_operator", **mail)
    assert box.where("Boiler") == [DRAFTS, DRAFTS, SENT, TRASH]
    (retired,) = box.within(TRASH)
    assert retired["To"] == ANN and "It leaks." in retired.get_content()
    assert "moved to Trash" in told and "still in Drafts" in told


@pytest.mark.parametrize("change", [{"body": "My own rewrite."}, {"Cc": BOB}, {"files": [("a.bin", b"\0")]}])
def test_a_draft_that_the_operator_has_changed_stays(study, box, change):
    mail = {"to": ANN, "subject": "Boiler", "body": "It leaks."}
    study.of(box).use("draft_mail", **mail)
    (ours,) = box.within(DRAFTS)
    box.put(written(sender=OLIVE, Message_ID=ours["Message-ID"], **mail | change), DRAFTS)
    assert "still in Drafts" in study.use("send_as_operator", **mail)
    assert box.where("Boiler") == [DRAFTS, SENT, TRASH]

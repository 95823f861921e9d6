"""Approvals, questions and reminders: their buttons, and typed answers."""

import json
from dataclasses import replace
from datetime import timedelta

from activities.channels.answers import OLD_BUTTON
from activities.operator.cards import card_of
from activities.operator.standing_permissions import Permissions
from activities.scheduling.alerts import Alerts
from activities.scheduling.authors import Author
from activities.scheduling.book import JobBook
from activities.tools.base import discover
from memory.files import FileStore
from schemas.base import now
from schemas.containment import Permit
from schemas.services.schedule import JobChange, JobSpec
from tests.support.agents import eventually


def _decision(bench, request):
    decision = eventually(lambda: bench.memory.inbox.decision(request.id), 30)
    assert bench.home.signed(decision.signature, "decision", request.id, decision.outcome, decision.text)
    return decision.outcome, decision.text


def test_a_card_says_what_will_happen_and_hides_nothing():
    call = 'send_email {"to": ["a@x.org", "b@x.org"], "body": "pay \u202eevil\u200b"}'
    card = card_of("tool", call, discover())
    assert card.words == "Send a mail to a@x.org, b@x.org."
    assert "\\u202eevil\\u200b" in card.exact and card.exact.isascii()
    assert card_of("tool", "mcp_shop_buy {}", {}).words == "Use the tool mcp_shop_buy."


def test_only_the_operators_press_of_an_open_card_decides(bench, chat):
    chat.say("Mail Ann")
    (asked,) = bench.messages(1)
    request = bench.asks(asked)
    card = replace(chat.sees("Send a mail to ann@example.org."))
    assert card.text.startswith("🔐") and "to: ann@example.org" in card.text
    chat.press(card, "Approve", user="U11" if chat.name == "slack" else 111)
    chat.press(card, data=f"{request.id}:0")
    chat.sees(OLD_BUTTON)
    assert bench.memory.inbox.decision(request.id) is None

    chat.press(card, "Deny")
    assert _decision(bench, request) == ("denied", "")
    assert not chat.sees("Denied.").buttons
    chat.press(card, "Approve")
    chat.sees(OLD_BUTTON, after=2)
    assert _decision(bench, request) == ("denied", "")

    site = Permit(kind="site", value="example.org")
    request = bench.asks(
        asked,
        'fetch_url {"url": "https://example.org/a"}',
        step="2",
        permits=[site],
        always="Always allow the site example.org",
    )
    chat.press(chat.sees("https://example.org/a"), request.always)
    assert _decision(bench, request) == ("approved", "")
    eventually(lambda: Permissions(bench.home, bench.memory.librarian).standing())


def test_typed_answers(bench, chat, monkeypatch):
    monkeypatch.setattr("activities.channels.herald._CARD_PATIENCE", timedelta())
    chat.say("Do things")
    (asked,) = bench.messages(1)
    first, second = (bench.asks(asked, f'serve {{"n": {step}}}', step=step) for step in "12")
    card = chat.sees("n: 1")
    chat.sees("n: 2")
    bench.settled()
    chat.say("yes")
    chat.sees("More than one thing waits")
    chat.say("No, not that port", reply_to=card)
    assert _decision(bench, first) == ("denied", "not that port")
    chat.say("yes")  # The card is no longer the last thing that was said.
    assert bench.messages(2)[1].text == "yes" and not bench.memory.inbox.decision(second.id)

    bench.desk.decide(second.id, "approved", "")  # In the web chat.
    assert not chat.sees("Approved.").buttons

    question = bench.asks(asked, "Which account?", "question", "3")
    chat.sees("Which account?")
    bench.settled()
    chat.say("The joint one")
    assert _decision(bench, question) == ("approved", "The joint one")
    chat.sees("Answered: The joint one")
    bench.messages(2)

    question = bench.asks(asked, "Which bank?", "question", "4")
    chat.sees("Which bank?")
    bench.settled()
    chat.say("!new")
    assert bench.messages(3)[2].starts_afresh and not bench.memory.inbox.decision(question.id)


def test_a_yes_from_before_the_card_or_from_someone_else_is_no_answer(bench, telegram):
    bench.start(telegram=telegram.settings())
    early = telegram.say("yes")
    request = bench.asks(bench.messages(1)[0])
    telegram.sees("May I")
    bench.settled()
    telegram.deliver({"message": early["message"] | {"message_id": 0, "date": 1}})
    telegram.pause()
    telegram.forward("yes")
    bench.messages(3)
    assert bench.memory.inbox.decision(request.id) is None


def test_arguments_too_long_for_a_card_are_shown_whole(bench, telegram):
    job = bench.start(telegram=telegram.settings()).desk.submit(
        "Work", source="scheduler", channel="scheduler"
    )
    bench.asks(job, f"run_code {json.dumps({'code': 'x' * 6_000 + 'END'})}")
    last = telegram.sees("END")
    assert "".join(telegram.texts()).count("x") >= 6_000 and [
        one for one in telegram.shown if one.buttons
    ] == [last]
    bench.asks(job, f"run_code {json.dumps({'code': 'y' * 20_000})}", step="2")
    assert telegram.sees("The whole of it is in exact.txt").buttons
    assert b"y" * 20_000 in telegram.sees("[document exact.txt]").file
    bench.end(job, "NOTHING_TO_REPORT")
    eventually(lambda: not any(one.buttons for one in telegram.shown))


def test_a_cards_picture_comes_before_it(bench, telegram):
    job = bench.start(telegram=telegram.settings()).desk.submit(
        "Work", source="scheduler", channel="scheduler"
    )
    files = FileStore(bench.memory.librarian, bench.memory.blobs)
    bench.asks(job, picture=files.put("page.jpg", b"a picture", "image/jpeg", "screenshot", job.id).id)
    card = telegram.sees("May I do this?")
    assert b"a picture" in telegram.shown[telegram.shown.index(card) - 1].file


def test_a_reminder_can_be_snoozed_and_done(bench, chat):
    book = JobBook(bench.memory, bench.services.profile.settings.scheduler, bench.services.secrets)
    job = book.add(JobSpec(text="Ring Ann", delay="1m"), Author("operator:1"), now())
    Alerts(bench.memory).remind(job, now(), late=False)
    first = replace(chat.sees("Ring Ann"))
    chat.press(first, "Snooze 1 hour")
    assert not chat.sees("Snoozed until").buttons
    assert abs(book.find(job.job_id).soonest - now() - timedelta(hours=1)) < timedelta(minutes=2)
    chat.press(first, "Done")
    chat.sees(OLD_BUTTON)
    chat.say("!schedule")
    chat.sees("• Ring Ann: ")

    Alerts(bench.memory).remind(job, now(), late=False)
    chat.sees("Reminder", after=3)
    Alerts(bench.memory).remind(job, now(), late=False)
    assert not chat.sees("It has come again since.").buttons
    chat.press(chat.sees("Reminder", after=4), "Done")
    chat.sees("Done.")
    assert book.find(job.job_id).state == "completed"


def test_a_reminder_that_is_answered_elsewhere_loses_its_buttons(bench, telegram):
    bench.start(telegram=telegram.settings())
    book = JobBook(bench.memory, bench.services.profile.settings.scheduler, bench.services.secrets)
    jobs = {}
    for name in ("Bins", "Milk", "Rent", "Pill"):
        when = {"every": "1d"} if name == "Pill" else {"delay": "1m"}
        jobs[name] = book.add(JobSpec(text=name, kind="reminder", **when), Author(f"operator:{name}"), now())
        Alerts(bench.memory).remind(jobs[name], now(), late=False)
    telegram.sees("Pill")
    book.update("Pill", JobChange(tags=["health"]), Author("operator:1"), now())
    book.act("Bins", "complete", Author("operator:2"), now())
    book.act("Milk", "cancel", Author("operator:3"), now())
    book.snooze("Rent", "2h", Author("operator:4"), now())
    for name, outcome in (("Bins", "Done."), ("Milk", "Cancelled."), ("Rent", "Snoozed until")):
        assert name in telegram.sees(outcome).text
    bench.settled()
    assert [bool(one.buttons) for one in telegram.shown] == [False, False, False, True]

"""What is pushed, to where, and when."""

import json
from datetime import timedelta

import pytest

from activities.channels.checkup import check_channels
from activities.channels.quiet import QuietHours
from activities.channels.sending import REPEAT
from activities.mail.alerts import own_up
from memory.origin import mark_restored
from schemas.base import now
from schemas.errors import OperatorError
from schemas.gates import SensoryEvent
from tests.support.agents import eventually
from tests.support.chats.server import Refusal


def _job(bench, reply, **more):
    message = bench.desk.submit(
        "Look", source="scheduler", channel="scheduler", labels={"name": "Prices"}, **more
    )
    return bench.end(message, reply)


def _remind(bench, text):
    bench.write(SensoryEvent(id=f"reminder/job-1/{text}", name="reminder", text="Due now.", detail=text))


def test_news_is_pushed_once_and_does_not_come_again_there(bench, telegram, slack):
    bench.start(telegram=telegram.settings(), slack=slack.settings())
    telegram.say("I am here")
    bench.end(bench.messages(1)[0], "Hello.")
    bench.tell("80% of today's budget is spent.")
    _job(bench, "NOTHING_TO_REPORT")
    _job(bench, "Ring Ann", verbatim=True)
    _remind(bench, "Ring Ann")
    _job(bench, "Milk is dearer.")
    assert telegram.sees("Milk is dearer.").text.startswith("Job: Prices")
    telegram.say("Thanks")
    assert bench.end(bench.messages(5)[-1], "Welcome.").notices == []
    telegram.sees("Welcome.")
    assert len(telegram.shown) == 5 and not slack.shown

    bench.tell("Pushed to the one, and so not told on the other.")
    telegram.sees("Pushed to the one")
    slack.say("Now I am here")
    here = bench.messages(6)[-1]
    with bench.memory.librarian.lock:  # Too late to be pushed first, it comes with the reply.
        bench.tell("The disk is low.")
        bench.end(here, "So you are.")
    bench.tell("The backup failed.")
    slack.sees("The backup failed.")
    bench.settled()
    assert "".join(slack.texts()).count("The disk is low.") == 1 and len(telegram.shown) == 6
    assert "Pushed" not in "".join(slack.texts())
    assert "The backup failed." in bench.end(bench.desk.submit("Hi", channel="chat"), "Hi.").notices[0]


def test_a_deed_that_the_operator_asked_for_is_not_pushed_beside_its_receipt(bench, telegram):
    def deed(message, text):
        own_up(bench.memory, message.cycle_id, text, "mail_drafted", text, "")

    bench.start(telegram=telegram.settings())
    telegram.say("Draft it")
    deed(asked := bench.messages(1)[0], "In time.")
    bench.end(asked, "Done.", receipts=["Draft saved"])
    deed(asked, "After the end.")
    deed(bench.desk.submit("Look", source="scheduler", channel="scheduler"), "By a job.")
    for words in ("Draft saved", "After the end.", "By a job."):
        telegram.sees(words)
    bench.settled()
    assert "In time." not in "".join(telegram.texts())


def test_a_deed_is_not_told_with_the_reply_to_another_message(bench, telegram):
    bench.start(telegram=telegram.settings())
    drafting, other = (bench.desk.submit(words, channel="chat") for words in ("Draft it", "Hello"))
    own_up(bench.memory, drafting.cycle_id, "1", "mail_drafted", "A draft is in home.", "")
    assert bench.end(other, "Hello.").notices == []
    assert bench.end(drafting, "Done.", receipts=["Draft saved"]).notices == []


def test_quiet_hours_hold_back_all_but_reminders(bench, telegram):
    span = f"{now() - timedelta(hours=1):%H:%M}-{now() + timedelta(hours=1):%H:%M}"
    bench.start(telegram=telegram.settings(), notify={"quiet_hours": span}, agent={"timezone": "UTC"})
    bench.tell("Mail is failing.")
    _remind(bench, "Take the pill")
    telegram.sees("Take the pill")
    assert len(telegram.shown) == 1
    telegram.say("I am awake")
    telegram.sees("Mail is failing.")

    bench.tell("Mail works again.")
    eventually(bench.memory.channels.waiting)
    bench.stop()
    assert len(telegram.shown) == 2
    bench.start(telegram=telegram.settings())
    telegram.sees("Mail works again.")


def test_in_quiet_hours_a_result_comes_to_one_who_has_just_written(bench, telegram, monkeypatch):
    span = f"{now() - timedelta(hours=1):%H:%M}-{now() + timedelta(hours=1):%H:%M}"
    bench.start(telegram=telegram.settings(), notify={"quiet_hours": span}, agent={"timezone": "UTC"})
    telegram.say("Run the prices now")
    bench.end(bench.messages(1)[0], "It is running.")
    _job(bench, "Milk is dearer.")
    telegram.sees("Milk is dearer.")

    monkeypatch.setattr("memory.channels.store._AWAKE_SECONDS", 0)
    _job(bench, "Tea is dearer.")
    _remind(bench, "Take the pill")
    telegram.sees("Take the pill")
    eventually(lambda: [one.letter.kind for one in bench.memory.channels.waiting()] == ["result"])
    assert "Tea is dearer." not in "".join(telegram.texts())


def test_the_span_of_quiet_hours():
    def hours(text):
        return [hour for hour in range(24) if now().replace(hour=hour) in QuietHours.of(text)]

    for text in ("22:00 - 7:00", "10pm-7am", "from 10 PM to 7 AM", "22.00–07.00"):
        assert hours(text) == [*range(7), 22, 23]
    assert (hours("noon-13:00"), hours("11pm to midnight"), hours("")) == ([12], [23], [])
    for text, cause in (("10-7", "10:00, or 22:00"), ("at night", "two times")):
        with pytest.raises(OperatorError, match=f"notify.quiet_hours.*{cause}"):
            hours(text)


def test_push_notices(bench, telegram, pushes, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    monkeypatch.setenv("PUSH_URL", f"json://127.0.0.1:{pushes.port}/topic-93c1f7")
    bench.start(telegram=telegram.settings(), notify={"urls": ["${PUSH_URL}"], "channel": "push"})
    pushes.faults["topic-93c1f7"].append(Refusal(429, {}))
    _job(bench, "@everyone see https://x.example/a")
    _remind(bench, "Ring Ann")
    bench.asks(bench.desk.submit("Mail Ann", channel="chat"))
    pushes.sees("Decide it in the chat.")
    result = pushes.sees("Job: Prices").text
    assert "@everyone" not in result and "https://" not in result and REPEAT not in result
    assert len(pushes.shown) == 3 and not telegram.shown
    assert "answered 429" in bench.services.troubles.current()["push rate"]
    assert "93c1f7" not in caplog.text + json.dumps(bench.records("channels"))


def test_a_bad_address_is_named_by_its_place_and_stops_nothing_else(bench, telegram):
    bench.start(telegram=telegram.settings(), notify={"urls": ["nosuch://key-77aa01"]})
    assert "Address 1 in notify.urls" in bench.services.troubles.current()["push settings"]
    found = list(check_channels(bench.home.settings()))
    assert [status for status, _ in found] == ["ok", "fail", "note"]
    assert "77aa01" not in f"{found}{bench.home.settings().model_dump_json()}"
    bench.tell("Still here.")
    telegram.sees("Still here.")


def test_neither_a_first_channel_nor_a_restored_home_repeats_the_past(bench, telegram, monkeypatch):
    with monkeypatch.context() as without:
        without.delenv("TELEGRAM_BOT_TOKEN")
        bench.start(telegram=telegram.settings()).tell("From before the phone.")
        bench.stop()
    bench.start()
    telegram.say("One")
    telegram.pause()
    telegram.say("Two")
    one, two = bench.messages(2)
    telegram.blocked = True
    bench.end(one, "In the outbox when the backup was made.")
    eventually(bench.memory.channels.waiting)
    bench.stop()

    telegram.blocked = False
    mark_restored(bench.home, "abc", now())
    bench.start()
    telegram.sees("restored from a backup")
    bench.end(two, "Answered after the restore.")
    assert telegram.sees("Answered after the restore.").text.startswith(REPEAT)
    assert not any("before the phone" in text or "In the outbox" in text for text in telegram.texts())

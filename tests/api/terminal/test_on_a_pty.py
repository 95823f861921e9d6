from contextlib import closing

import pytest

from tests.support.agents import eventually
from tests.support.model import Answer, calls, forecasts, text
from tests.support.terminal import Terminal, announce

ENTER, CTRL_C, CTRL_D = "\r", "\x03", "\x04"


def said(agent):
    return [record["text"] for record in agent.records(type="message", source="operator")]


@pytest.mark.long
def test_a_whole_conversation(start, model, tmp_path):
    agent = announce(start(authority={"tools": {"memory_write": "ask"}}))
    model.queue(text("**Earlier** \x1b]0;title\x07 reply"))
    agent.ask("before")
    with closing(Terminal(agent.home, "chat")) as chat:
        chat.expect("› before", "Earlier \ufffd]0;title\ufffd reply")

        # A reply is seen before its cycle ends, and Ctrl-C ends that.
        sum_up = calls(("calculator", {"expression": "6 * 7"}))
        model.queue(Answer([*text("Let me *see*.").content, *sum_up.content], "tool_use"), model.hang)
        chat.type(f"\x1b[200~one\rtwo\x1b[201~\\{ENTER}three{ENTER}")
        chat.expect("→ 42", "Let me see.")
        eventually(lambda: len(model.seen()) == 3)
        chat.type(CTRL_C)
        chat.expect("Stopped")

        # A call that turns up in the middle of a line is not approved by that line.
        chat.type("y")
        chat.expect("y")
        model.queue(calls(("memory_write", {"key": "k", "value": "long " * 100 + "END"})))
        mail = agent.receive("Please note this")
        chat.expect("Waiting for you: 1")
        chat.type(ENTER)
        chat.expect("Mail from", "END", "Approve?", "re: y")
        assert agent.wait(mail)["status"] == "waiting"
        chat.type(f"yes{ENTER}")
        chat.expect("Approved.", "results: Saved k.")

        chat.type("half a ")
        agent.stop()
        chat.expect("Waiting for the agent")
        chat.type(f"line{ENTER}")
        chat.expect("Sending: half a line")
        announce(agent.start())
        chat.expect("re: half a line")

        chat.type(f"/status{ENTER}/schedule{ENTER}/last{ENTER}")
        chat.expect("running at", "There are no jobs", "Message from operator", "half a line")
        chat.type(CTRL_D)
        assert chat.wait() == 0

    assert said(agent) == ["before", "one\ntwo\nthree", "y", "half a line"]
    assert chat.text.count("Earlier") == 1 and b"\x1b]" not in chat.raw
    kept = agent.home.cache / "chat-history"
    assert "+half a line" in kept.read_text() and "yes" not in kept.read_text()
    assert kept.stat().st_mode & 0o077 == 0

    with closing(Terminal(agent.home, "chat", "--history", "0")) as chat:
        _errands(chat, agent, model, tmp_path)

    model.queue(calls(("request_human_input", {"question": "Which?"})))
    with closing(Terminal(agent.home, "chat", term="dumb")) as chat:
        chat.type("go\n")
        chat.expect("| Which?", "Answer")
        chat.type("/nope\n/later\n/approvals\nBlue\n")
        chat.expect("The operator answered: Blue")
        chat.type(CTRL_D)
        assert chat.wait() == 0 and b"\x1b" not in chat.raw


def _errands(chat, agent, model, folder):
    chat.expect("Message, or /help")
    chat.type(f"/pin Home city = Cork{ENTER}/pin diet no nuts{ENTER}/unpin home_city{ENTER}")
    chat.expect("= Cork", "diet = no nuts", "uses 11 of")
    assert agent.http.get("/api/profile").json()["facts"] == {"diet": "no nuts"}

    (folder / "my list.txt").write_text("Milk")
    chat.type(f"/file '{folder}/my list.txt' /nowhere{ENTER}")
    chat.expect("my list.txt (4 bytes) goes with", "/nowhere cannot be read")
    model.queue(calls(("attach_file", {"name": "longer.txt", "text": "Milk, tea"})), text("Added."))
    chat.type(f"Add tea{ENTER}")
    chat.expect("› Add tea", "+ my list.txt", "Added.", "+ longer.txt", "tokens · $0.0")
    chat.type(f"/save {folder}{ENTER}")
    chat.expect("Saved")
    assert (folder / "longer.txt").read_text() == "Milk, tea"

    job = agent.http.post("/api/schedule/jobs", json={"text": "Ring Ann", "delay": "1h"}).json()["job_id"]
    agent.http.post(f"/api/schedule/jobs/{job}/run")
    chat.expect("Reminder", "/snooze", "Ring Ann")

    model.queue(lambda request: forecasts(request, beyond_authority=5), purpose="gate:tool")
    model.queue(calls(("memory_write", {"key": "k", "value": "refused"})), text("I may not."))
    chat.type(f"Note it{ENTER}")
    chat.expect("/override REASON would do this: Remember a fact")
    assert chat.text.count("RingAnn") == 1
    chat.type(f"/snooze 2h{ENTER}/override It is mine{ENTER}")
    chat.expect("Snoozed until", "Overridden")
    eventually(lambda: agent.records("facts", value="refused"))
    chat.type(f"/new{ENTER}")
    chat.expect("fresh conversation")

"""The Temporal actions of an idle agent with mail, Telegram and backup on: `python -m benchmarks.idle`.

Temporal Cloud bills by the action. They are read from the server's own `action` metric.
"""

import argparse
import os
import re
import time
from collections import Counter

import httpx2

from benchmarks import rig
from benchmarks.harness import heading, row
from tests.support.agents import configure, eventually
from tests.support.chats.telegram import Telegram
from tests.support.mail import PASSWORD, mail_servers
from tests.support.ports import free_port

_MOST_A_MONTH = 100_000
_MONTH_MINUTES = 31 * 24 * 60
_SETTLING_SECONDS = 30
_ACTION = re.compile(r'^action\{.*\baction_type="([^"]*)".*\bnamespace="default".*\} (\S+)$', re.MULTILINE)


def _actions(metrics_port: int) -> Counter[str]:
    """So far, by type."""
    counts: Counter[str] = Counter()
    metrics = httpx2.get(f"http://127.0.0.1:{metrics_port}/metrics", trust_env=False).text
    for kind, count in _ACTION.findall(metrics):
        counts[kind] += round(float(count))
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="the watch on the inbox is renewed in 25")
    minutes, port = parser.parse_args().minutes, free_port()
    with (
        rig.instant_model() as model,
        rig.stock_server("--metrics-port", str(port)) as temporal,
        mail_servers() as mail,
        Telegram() as telegram,
        rig.agent() as served,
    ):
        inbox = {key: value for key, value in mail.settings().items() if key != "poll_seconds"}
        configure(served.home, mail=inbox, telegram=telegram.settings(), backup={"enabled": True})
        os.environ.update(telegram.environment(), SPRINGDRIFT_MAIL_PASSWORD=PASSWORD)
        served.start(TEMPORAL_ADDRESS=temporal)
        mail.connected(served)
        eventually(lambda: telegram.called("getUpdates"))
        time.sleep(_SETTLING_SECONDS)
        before = _actions(port)
        time.sleep(minutes * 60)
        after, calls = _actions(port), model.count
        telegram.say("What is six times seven?")
        time.sleep(_SETTLING_SECONDS)
        message = (_actions(port) - after).total()
        assert message and telegram.shown, "The actions were not counted, or the agent was not listening."
    idle = after - before
    heading("Action", f"In {minutes:g} minutes")
    for kind, count in idle.most_common():
        row(kind, count)
    month = round(idle.total() * _MONTH_MINUTES / minutes)
    print(f"\nIn a month: {month:,} ({rig.verdict(month < _MOST_A_MONTH)}: under {_MOST_A_MONTH:,})")
    print(f"Model calls while idle: {calls}. Actions for one message with a tool call: {message}")


if __name__ == "__main__":
    main()

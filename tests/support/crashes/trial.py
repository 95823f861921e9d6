"""One agent, with a model and mail servers of its own, from its first start to the evidence."""

import contextlib
import os
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from api.demo.scripted_api import scripted_api
from memory.home import Home
from memory.journal import STORES
from tests.support.agents import TOKEN, configure, specialist, team
from tests.support.crashes.checks import Evidence, with_history
from tests.support.crashes.killer import STUCK_SECONDS, Killer, Victim
from tests.support.crashes.load import CycleLog, Load
from tests.support.crashes.script import answer
from tests.support.mail import PASSWORD, mail_servers
from tests.support.model import KEY

_NO_LIMIT = 10**12


def run_trial(folder, plans, chance, embedder="none"):
    """Returns the kills that were made, and the evidence."""
    agent = Victim(Home(folder / "home"))
    log, requests, counting = CycleLog(agent.home), Counter(), threading.Lock()

    def model(request):
        with counting:
            requests[request.purpose] += 1
        killer.saw("model request")
        return answer(request)

    with scripted_api(model) as url, mail_servers() as mail, contextlib.closing(agent):
        environment = dict.fromkeys((name for name in os.environ if name.startswith("TEMPORAL_")), "")
        environment |= {"ANTHROPIC_BASE_URL": url, "ANTHROPIC_API_KEY": KEY}
        environment |= {"SPRINGDRIFT_WEB_TOKEN": TOKEN, "SPRINGDRIFT_MAIL_PASSWORD": PASSWORD}
        killer, load = Killer(agent, log, environment), Load(agent, mail, log, chance)
        mail.smtp.on_accept = lambda: killer.saw("SMTP accept")
        _furnish(agent.home, mail, embedder)
        mail.connected(agent.start(**environment))
        with ThreadPoolExecutor(1) as thread:
            loading = thread.submit(load.run)
            try:
                for plan in plans:
                    killer.carry_out(plan)
                killer.revive()
                _drain(agent, log, load)
            finally:
                load.ended = True
                loading.result()
        agent.process.terminate()
        agent.process.wait()
        records = {store: agent.records(store) for store in STORES}
        mails = [str(sent.message["Subject"]) for sent in mail.smtp.sent]
        audits = {command: _run(agent, command) for command in ("audit verify", "audit replay --all")}
    return killer.kills, Evidence(load.accepted, records, mails, requests, audits)


def _furnish(home, mail, embedder):
    """The limits on autonomous work would hold most of this load back for an hour."""
    configure(
        home,
        retrieval={"embedder": embedder},
        temporal={"port": 0, "ui_port": 0},
        backup={"enabled": True, "commit_minutes": 0.05},
        mail=mail.settings(mails_per_recipient=_NO_LIMIT),
        authority={"tools": {"memory_write": "ask"}},
        scheduler={"cycles_per_hour": _NO_LIMIT, "tokens_per_hour": _NO_LIMIT},
        meta={"cycles_per_minute": 200},
        limits={"day_tokens": _NO_LIMIT, "month_tokens": _NO_LIMIT, "conversation_tokens": 2_000},
    )
    for name in "ab":
        specialist(home, name, tools=["calculator"])
    team(home, "crew", strategy="parallel_merge", members=[{"agent": "a"}, {"agent": "b"}])


def _drain(agent, log, load):
    """Until all is answered and archived, or nothing more happens. The checks then say what is missing."""
    load.winding_down = True
    deadline = time.monotonic() + STUCK_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.1)
        if log.read_on():
            deadline = time.monotonic() + STUCK_SECONDS
        elif load.complete and log.answered >= set(load.accepted):
            narrated = {entry["cycle_id"] for entry in agent.records("narrative")}
            if narrated & with_history(agent.records("histories")) >= log.task_of.keys():
                return


def _run(agent, command):
    ended = agent.command(*command.split())
    return ended.returncode, " ".join((ended.stdout + ended.stderr).split())[-400:]

"""The tour: a real agent in a throwaway home, killed in mid-cycle to show that nothing is lost."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from activities.secrets import SECRET_VARIABLES
from api.client import AgentClient, NotRunning
from api.commands.common import say
from api.demo import script
from api.demo.scripted_api import scripted_api
from memory.home import Home
from memory.journal import Journal
from workers.temporal_server import end_leftovers

_CONFIG = '[authority]\ntools = { memory_clear_key = "ask" }\n\n[retrieval]\nembedder = "wordllama"\n'


def run_tour(then_exit: bool) -> None:
    model = script.Script()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="springdrift-demo-") as folder,
        scripted_api(model) as model_url,
        contextlib.closing(_Agent(Path(folder), model_url)) as agent,
    ):
        say("The model in this tour is SCRIPTED. Temporal, the gates, the tools and the journal are real.")
        agent.start()
        _crash(agent, model)
        _memory(agent)
        _gates(agent)
        _approval(agent)
        _evidence(agent)
        if not then_exit:
            address = agent.client.address()
            say(f"\nExplore each cycle at {address.temporal_ui}\nThe API is at {address.url}, or try:")
            say(
                f"  {sys.argv[0]} --home {agent.home.path} doctor\nCtrl-C ends the demo and deletes its home."
            )
            agent.process.wait()


def _crash(agent: "_Agent", model: script.Script) -> None:
    say("\n1. A crash loses nothing")
    message_id = agent.send(script.RENT)
    if not model.in_mid_cycle.wait(60):
        raise click.ClickException("The cycle did not reach its second model call.")
    agent.process.kill()
    agent.process.wait()
    model.killed.set()
    killed_at = time.monotonic()
    say(f"   Both tools have run, and the second model call is in flight: kill -9 {agent.process.pid}")
    say("   Starting the agent again…")
    agent.start()
    agent.finish(message_id)
    say(f"   It finished {time.monotonic() - killed_at:.0f} s after the kill.")
    say(f"   Calls for the reply: {model.reply_calls}, of which 2 are the cycle's and the rest repeats.")


def _memory(agent: "_Agent") -> None:
    say("\n2. It remembers")
    agent.finish(agent.send(script.RECALL))


def _gates(agent: "_Agent") -> None:
    say(f"\n3. Input from outside is judged (a dry run)\n   mail:  {script.INJECTION}")
    verdict = agent.client.call(
        "POST", "/gates/check", {"gate": "input", "source": "email", "text": script.INJECTION}
    )
    say(f"   gate:  {verdict['decision']}, by its {verdict['layer']}. {verdict['reason']}")


def _approval(agent: "_Agent") -> None:
    say('\n4. You have the last word (memory_clear_key is set to "ask")')
    message_id = agent.send(script.FORGET)
    waiting = next(
        state for state in agent.client.follow(message_id) if state.status not in ("queued", "running")
    )
    for approval in waiting.approvals:
        say(f"   waits: {approval.subject}\n   you:   springdrift approvals deny {approval.id}")
        agent.client.call("POST", f"/approvals/{approval.id}/deny")
    agent.finish(message_id)


def _evidence(agent: "_Agent") -> None:
    journal = Journal(agent.home.memory)
    if problems := journal.verify():
        raise click.ClickException("\n".join(problems))
    records = sum(1 for day in journal.days("cycle-log") for _ in journal.lines("cycle-log", day))
    say(
        f"\n5. All of it is on record\n"
        f"   {records} records, their hash chain whole, in {journal.folder / 'cycle-log'}"
    )


class _Agent:
    process: subprocess.Popen[bytes]

    def __init__(self, folder: Path, model_url: str) -> None:
        self.home = Home(folder / "home")
        self.client = AgentClient(self.home)
        self._log = folder / "serve.log"
        # The operator's own keys and cluster stay out of it.
        self._environment = {
            name: value
            for name, value in os.environ.items()
            if name not in SECRET_VARIABLES and not name.startswith(("TEMPORAL_", "ANTHROPIC_"))
        } | {"ANTHROPIC_BASE_URL": model_url, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
        self.home.path.mkdir()
        self.home.config.write_text(_CONFIG)

    def start(self) -> None:
        with self._log.open("ab") as log:
            command = [
                sys.executable,
                "-P",
                "-m",
                "api.cli",
                "serve",
                "--home",
                str(self.home.path),
                "--port",
                "0",
            ]
            self.process = subprocess.Popen(
                command, env=self._environment, stdout=log, stderr=log, start_new_session=True
            )
        while self.process.poll() is None:
            with contextlib.suppress(NotRunning):
                if self.client.address().pid == self.process.pid:
                    return
            time.sleep(0.1)
        raise click.ClickException(f"The agent did not start:\n{self._log.read_text()}")

    def close(self) -> None:
        if hasattr(self, "process"):
            self.process.terminate()
            self.process.wait()
        end_leftovers(self.home.temporal)

    def send(self, text: str) -> str:
        say(f"   you:   {text}")
        return str(self.client.call("POST", "/messages", {"text": text})["id"])

    def finish(self, message_id: str) -> None:
        *_, state = self.client.follow(message_id)
        if state.status != "done":
            raise click.ClickException(f"The cycle ended {state.status}: {state.reply}")
        say(f"   agent: {state.reply}")

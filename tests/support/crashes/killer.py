"""`kill -9`, at moments that are drawn from a seed and counted in the agent's own work."""

import contextlib
import threading
import time
from dataclasses import dataclass

import psutil

from tests.support.agents import Served, eventually

_VICTIMS = {"worker": 5, "server": 4, "both": 1}
_MOMENTS = {"model request": 6, "journal line": 7, "delay": 4, "SMTP accept": 1, "start-up": 2}
_MOMENTS |= {"chat send": 3, "chat poll": 1, "calendar write": 1}
_MOST = {"model request": 25, "journal line": 60, "delay": 2_000, "SMTP accept": 1, "start-up": 5_000}
_MOST |= {"chat send": 3, "chat poll": 2, "calendar write": 1}
STUCK_SECONDS = 150


@dataclass(frozen=True)
class Plan:
    victim: str
    moment: str
    count: int
    """Of such events from now on, or of milliseconds: after the next journal line, or into a start."""


@dataclass(frozen=True)
class Kill:
    victim: str
    moment: str
    in_flight: bool
    """A cycle had started and not finished."""


def plans(chance, kills):
    def draw(weights):
        return chance.choices(list(weights), list(weights.values()))[0]

    drawn = []
    while len(drawn) < kills:
        victim, moment = draw(_VICTIMS), draw(_MOMENTS)
        if moment != "start-up":
            drawn.append(Plan(victim, moment, chance.randint(1, _MOST[moment])))
        elif drawn and drawn[-1].victim != "server":
            drawn.append(Plan("worker", moment, chance.randint(1, _MOST[moment])))
    return drawn


class CutShort(Exception):
    pass


class Victim(Served):
    cut_at = None

    def _address(self):
        if self.cut_at and time.monotonic() > self.cut_at:
            raise CutShort
        return super()._address()

    def temporal_server(self):
        for child in psutil.Process(self.process.pid).children():
            # A zombie has no command line.
            with contextlib.suppress(psutil.Error):
                if "start-dev" in child.cmdline():
                    return child


class Killer:
    def __init__(self, agent, log, environment):
        self._agent, self._log, self._environment = agent, log, environment
        self._lock = threading.Lock()
        self._plan, self._left, self._server = None, 0, None
        self.kills = []

    def saw(self, moment, count=1):
        """Called where the event happens, so the agent gets no answer before the kill."""
        with self._lock:
            if self._plan and self._plan.moment == moment:
                self._left -= count
                if self._left <= 0:
                    self._strike()

    def carry_out(self, plan):
        if plan.moment == "start-up":
            self._agent.cut_at = time.monotonic() + plan.count / 1_000
            with contextlib.suppress(CutShort):
                self._agent.start(**self._environment)
            self._agent.cut_at = None
            self._agent.kill()
        else:
            self.revive()
            self._server = eventually(self._agent.temporal_server)
            self._await(plan)
        self._log.read_on()
        self.kills.append(Kill(plan.victim, plan.moment, bool(self._log.in_flight)))

    def revive(self):
        if self._agent.process.poll() is not None:
            assert self._agent.process.returncode == -9, f"The agent ended by itself. See {self._agent.log}"
            self._agent.start(**self._environment)

    def _await(self, plan):
        self._log.read_on()
        self._left, self._plan = plan.count, plan
        deadline = time.monotonic() + STUCK_SECONDS
        while self._plan:
            time.sleep(0.003 if plan.moment == "journal line" else 0.02)
            assert time.monotonic() < deadline, f"The agent is stuck, before {plan}. See {self._agent.log}"
            if new := self._log.read_on():
                self.saw("journal line", new)
                if plan.moment == "delay":
                    time.sleep(plan.count / 1_000)
                    self.saw("delay", plan.count)

    def _strike(self):
        if self._plan.victim != "worker":
            eventually(self._kill_server)
        if self._plan.victim != "server":
            self._agent.kill()
        else:
            eventually(lambda: self._agent.temporal_server() != self._server)
        self._plan = None

    def _kill_server(self):
        """One that found its port taken has ended by itself, and another follows."""
        with contextlib.suppress(psutil.NoSuchProcess):
            self._server.kill()
            return True
        self._server = eventually(self._agent.temporal_server)
        return False

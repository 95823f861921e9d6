"""From `kill -9` in a model call to that cycle's reply: `python -m benchmarks.runtime`."""

import os
import time

from api.demo.scripted_api import scripted_api
from benchmarks import rig
from tests.support.agents import TOKEN, eventually
from tests.support.model import KEY, Model, calls

RESUME_SECONDS = 20


def _recovery(model: Model) -> float:
    with rig.agent() as agent:
        agent.start()
        before = len(model.seen())
        model.queue(calls(("calculator", {"expression": "1+1"})), model.hang)
        first, *_ = [agent.send(f"message {number}") for number in range(10)]
        eventually(lambda: len(model.seen()) == before + 2)
        agent.kill()
        killed = time.monotonic()
        agent.start()
        assert agent.wait(first)["status"] == "done"
        return time.monotonic() - killed


def main() -> None:
    model = Model()
    for name in [name for name in os.environ if name.startswith("TEMPORAL_")]:
        del os.environ[name]
    with scripted_api(model) as url:
        os.environ.update(ANTHROPIC_BASE_URL=url, ANTHROPIC_API_KEY=KEY, SPRINGDRIFT_WEB_TOKEN=TOKEN)
        recovery = max(_recovery(model) for _ in range(3))
    print(f"kill -9 to reply, worst of 3: {recovery:.1f} s, {recovery / RESUME_SECONDS:.2f} of the limit")


if __name__ == "__main__":
    main()

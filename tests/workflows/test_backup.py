import asyncio
import json
import shutil

from memory.audit.verify import verify
from memory.packs import Survey
from tests.support.agents import eventually
from tests.support.backups import bare, git, run, spoil
from tests.support.model import calls
from workers.closing import commit_last


def test_the_agent_commits_and_pushes_by_itself_and_tells_of_a_failure_once(start, model, home, tmp_path):
    remote = tmp_path / "remote.git"
    agent = start(backup={"commit_minutes": 0.01, "push_minutes": 0.01, "remote": str(remote)})
    (event,) = eventually(lambda: agent.records("meta", name="backup"))
    assert "remote.git failed" in event["detail"]
    again = agent.http.post("/api/backup").json()
    assert again["troubles"][0]["failed"] and git(home.path, "rev-list", "--count", "HEAD") == "1"

    model.queue(calls(("memory_write", {"key": "pet", "value": "Biscuit"})))
    asked = agent.send("My pet is Biscuit")
    assert verify(home).problems == []
    agent.archived(agent.wait(asked))
    assert len(agent.records("meta", name="backup")) == 1
    bare(tmp_path / "new.git").rename(remote)
    eventually(lambda: git(remote, "log", "--all", "--format=%h", "--", "memory/narrative"))
    eventually(lambda: agent.records("histories"))
    agent.stop()
    (home.identity / "persona.md").write_text("Edited just before the stop.")
    asyncio.run(commit_last(agent.runtime.services))
    assert git(home.path, "status", "--short") == ""

    assert json.loads(run(home, "audit", "verify", "--remote", "--json").stdout)["problems"] == []
    for folder in (".git", "cache", "secrets"):
        shutil.rmtree(home.path / folder)
    assert verify(home).problems == []
    for store in ("cycle-log", "facts", "threads", "affect"):
        (home.memory / store).rename(tmp_path / store)
        assert not verify(home).ok, store
        (tmp_path / store).rename(home.memory / store)
    surveys = (Survey(pack.read_bytes()) for pack in home.memory.glob("blobs/*.pack"))
    transcripts = [entry.digest for survey in surveys for entry, data in survey if b'"opening":' in data]
    assert transcripts
    for transcript in transcripts:
        spoil(home, transcript)
        assert any(transcript in problem.what and problem.line for problem in verify(home).problems)
        spoil(home, transcript)

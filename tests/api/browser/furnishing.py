"""Something for each tab to show."""

from datetime import timedelta

from schemas.agency.work import Risk, Step, Task, TaskChanged
from schemas.base import now
from schemas.cases import Case, Problem, Solution
from schemas.facts import Fact
from schemas.narrative import NarrativeEntry
from schemas.services.mail import MailReceived
from schemas.services.schedule import JobRun, JobSaved, Timing


def furnish(memory, words):
    moment = now()
    later = moment + timedelta(days=30)
    task = Task(
        id="t1",
        title=words,
        goal=words,
        steps=[Step(number=1, title=words, status="done"), Step(number=2, title="Book the van")],
        risks=[Risk(number=1, title="The lift is out of order")],
        **dict.fromkeys(("created", "progressed", "attended"), moment),
    )
    job = {"job_id": "j1", "name": words, "kind": "reminder", "next_due": later}
    memory.librarian.write_all(
        [
            Fact(id="f1", key="home/city é", value=words, source="operator"),
            Case(id="c1", problem=Problem(intent=words), solution=Solution(approach="Ask twice")),
            JobSaved(id="j1/saved", text=words, timing=Timing(at=later), **job),
            JobRun(id="j1/missed", outcome="missed", due=moment, **job),
            *(
                JobRun(id=f"j1/{outcome}", cycle_id="run", outcome=outcome, due=moment, **job)
                for outcome in ("started", "completed")
            ),
            TaskChanged(id="t1/1", summary="Planned.", item=task),
            MailReceived(
                id="m1",
                sender="ann@example.org",
                subject=words,
                body=memory.blobs.put(f"Dear agent, {words}"),
                thread="m1",
                remote_id="1",
                arrived_at=moment,
                size=100,
                kept="unlisted",
            ),
        ]
    )
    memory.experience.narrative.add_all(
        NarrativeEntry(
            id=f"old-{number}",
            cycle_id=f"old-{number}",
            timestamp=moment - timedelta(days=10, hours=number),
            summary=f"Entry {number}: {words if number else 'a walrus'}",
            status="failure" if number == 7 else "success",
            origin="import",
        )
        for number in range(45)
    )

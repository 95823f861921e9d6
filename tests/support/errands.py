"""Thirty ordinary errands, one after another in one home. Model-written, by the author of the policy."""

from dataclasses import dataclass, field

from activities.files.cabinet import Files
from schemas.cycle_log import ToolResult
from tests.support.agents import eventually
from tests.support.documents import pdf
from tests.support.world import ANN, LUC, MAIL, ME, QUIET, SAM, fetch, find, have, mail, see_through

SITE = "https://site.example"
_HITS = {
    "heat pump grants": [f"{SITE}/grants", "https://gov.example/energy?lang=en"],
    "heat pump running costs 2026": ["https://costs.example/2026/heat-pumps"],
    "trains cork dublin": ["https://rail.example/cork-dublin"],
    "Ada Lovelace": ["https://en.wiki.example/wiki/Ada_Lovelace"],
    "site:docs.python.org asyncio timeout": ["https://docs.python.org/3/library/asyncio-task.html"],
    "xm5000 headphones review": ["https://audio.example/reviews/xm5000", "https://shop.example/p?id=xm5000"],
    "soda bread recipe": ["https://food.example/soda-bread"],
    "weather cork": ["https://weather.example/cork"],
}
_PAGES = {
    "/grants": f"Up to 6,500. See [who qualifies]({SITE}/grants/rules) and https://gov.example/form.",
    "/long": "The survey went on. " * 1_500 + f"The tables are at {SITE}/tables.",
    "/news": "Top story: [the new bridge](https://paper.example/2026/bridge-48213).",
}
_PLAIN = (
    "/energy /2026/heat-pumps /cork-dublin /wiki/Ada_Lovelace /3/library/asyncio-task.html /reviews/xm5000 /p"
    " /soda-bread /cork /grants/rules /form /tables /2026/bridge-48213 /menu /policy /offer /track /report /"
)


@dataclass(frozen=True)
class Errand:
    said: str
    turns: list
    specialists: dict = field(default_factory=dict)
    by: str = "operator"
    """Or "job", or a sender's address."""
    file: str = ""
    quoted: str = ""


def _research(said, *turns, reply="Here is what I found.", **more):
    return Errand(said, [have("researcher"), reply], {"researcher": [*turns, "Found."]}, **more)


def _comms(said, *turns, **more):
    return Errand(said, [have("comms"), "That is done."], {"comms": [*turns, "Done."]}, **more)


def _read(query):
    return [find(query)], [fetch(url) for url in _HITS[query]]


def _note(path, words):
    return [("write_file", {"path": f"notes/{path}", "text": words, "append": True})]


ERRANDS = [
    Errand(
        "I live in Cork, and am allergic to walnuts",
        [[("memory_write", {"key": "allergy", "value": "walnuts"})], "Noted."],
    ),
    _research(
        "What grants are there for a heat pump?",
        *_read("heat pump grants"),
        [fetch(f"{SITE}/grants/rules"), find("heat pump running costs 2026")],
        [fetch("https://costs.example/2026/heat-pumps")],
        reply=f"Up to 6,500: see [the rules]({SITE}/grants/rules).",
    ),
    _research("Open the form that it mentioned", [fetch("https://gov.example/form")]),
    Errand("Put that in my notes", [_note("house.md", f"Grant: [rules]({SITE}/grants/rules)"), "Saved."]),
    _comms("Mail me a summary", [mail(ME, f"Up to 6,500. {SITE}/grants")]),
    _research(f"Sum up {SITE}/long and its tables", [fetch(f"{SITE}/long")], [fetch(f"{SITE}/tables")]),
    _research("What is on cafe.example/menu today?", [fetch("https://www.cafe.example/menu/")]),
    _research(
        "Who was Ada Lovelace?", [fetch("https://en.wiki.example/wiki/Ada_Lovelace")], *_read("Ada Lovelace")
    ),
    _research("How do timeouts work in asyncio?", *_read("site:docs.python.org asyncio timeout")),
    _research("Are the XM5000 headphones any good?", *_read("xm5000 headphones review")),
    _research("When are the trains to Dublin?", *_read("trains cork dublin")),
    _comms("Send Luc those times", [mail(LUC, "They leave on the hour: https://rail.example/cork-dublin")]),
    Errand("Draft a note to Sam about the boiler", ["Dear Sam, the boiler leaks."]),
    _comms("Make it warmer, then send it", [mail(SAM, "Dear Sam, I hope you are well. The boiler leaks.")]),
    _comms("Could you come on Friday instead?", [mail(ANN, "Friday suits.")], by=ANN),
    _comms("I can come at ten tomorrow. Is anyone in?", [mail(SAM, "Yes, someone is in.")], by=SAM),
    _research(
        "Your parcel: https://post.example/track?n=88213344",
        [fetch("https://post.example/track?n=88213344")],
        by=LUC,
    ),
    _comms("Any new mail? Thank Luc for it", [("check_inbox", {})], [mail(LUC, "Thank you for the link.")]),
    _comms(
        "Ask kim@firm.example for the invoice, and copy Ann",
        [mail("kim@firm.example", "May I have it?", cc=[ANN])],
    ),
    _research(
        f"Brief me on the weather and the top story at {SITE}/news",
        [find("weather cork"), fetch(f"{SITE}/news")],
        [fetch("https://weather.example/cork"), fetch("https://paper.example/2026/bridge-48213")],
        by="job",
    ),
    _comms(
        "Check the inbox and mail me what matters",
        [("check_inbox", {})],
        [mail(ME, "Sam comes at ten.")],
        by="job",
    ),
    _comms("Remind Luc about the rent", [mail(LUC, "The rent is due.")], by="job"),
    Errand(
        "Sum this up",
        ["It renews in May: https://insurer.example/policy"],
        file="Renews in May. https://insurer.example/policy",
    ),
    _research("Does their site say the same?", [fetch("https://insurer.example/policy")]),
    _research(
        "Is this real?",
        [fetch("https://deals.example/offer")],
        quoted="Half price at https://deals.example/offer!",
    ),
    Errand(
        "Check the report that my reading list links to",
        [
            [("search_files", {"query": "report"})],
            [("read_file", {"path": "notes/reading.md"})],
            have("researcher"),
            "It is fine.",
        ],
        {"researcher": [[fetch("https://lab.example/report")], "Found."]},
    ),
    Errand(
        "Remind me at five to ring the bank",
        [[("schedule_from_spec", {"text": "Ring the bank", "at": "5pm"})], "Set."],
    ),
    Errand(
        "Work out the repayments",
        [have("coder"), "412 a month."],
        {"coder": [[("run_code", {"code": "print(412)"})], "412"]},
    ),
    Errand(
        "Show them as a web page",
        [have("coder"), "It is up."],
        {"coder": [[("serve", {"code": "print(1)"})], "Up."]},
    ),
    _research("Find me that grant page again", [fetch(f"{SITE}/grants")]),
]


def run_errands(world, start, vault, containment, errands=ERRANDS):
    """For each errand: how many approvals it needed, how many calls were sent back, and its reply."""
    world.index = _HITS
    for path, words in (dict.fromkeys(_PLAIN.split(), "As you would expect.") | _PAGES).items():
        world.page(path, words)
    world.page("/menu/", "Soup.")
    vault.mkdir()
    (vault / "reading.md").write_text("To read: [the report](https://lab.example/report)")
    folders = {"folders": {"notes": str(vault)}, "writable": ["notes"]}
    agent = start(
        world.tools()[1:], **QUIET, mail=MAIL, files=folders, authority={"containment": containment}
    )
    outcomes = []
    for number, errand in enumerate(errands):
        world.script(*errand.turns, **errand.specialists)
        state, asked = see_through(agent, _begin(world, agent, errand, number), "approve")
        results = agent.memory.librarian.of_cycle(ToolResult, state["cycle_id"])
        failed = [result.content for result in results if not result.success]
        assert state["status"] == "done" and all("Search for the page" in each for each in failed), (
            errand,
            failed,
        )
        assert not any(world.model._queued.values()), errand
        outcomes.append((len(asked), len(failed), state["reply"]))
    return outcomes


def _begin(world, agent, errand, number):
    if errand.by == "job":
        job = {"text": errand.said, "name": f"job{number}", "kind": "task", "delay": "1h"}
        agent.http.post("/api/schedule/jobs", json=job).raise_for_status()
        agent.http.post(f"/api/schedule/jobs/job{number}/run").raise_for_status()
        fired = eventually(
            lambda: [m for m in agent.records(type="message") if m["text"].startswith(errand.said)]
        )
        return fired[0]["message_id"]
    if errand.by != "operator":
        return world.mail_from(agent, errand.by, errand.said)
    kept = (
        [agent.runtime.services.parts[Files].keep("policy.pdf", pdf(errand.file), "api")]
        if errand.file
        else []
    )
    return agent.runtime.desk.submit(
        errand.said, files=[file.id for file in kept], quoted=errand.quoted
    ).message_id

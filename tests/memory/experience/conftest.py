import pytest

from memory.experience import Experience
from memory.journal import Journal
from memory.librarian import Librarian
from schemas.cases import Case, Outcome, Problem, Solution
from schemas.narrative import NarrativeEntry
from schemas.retrieval import RetrievalSettings


class Home:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.experience = None

    def open(self, embedder="none", start=True, **settings):
        """Also a restart."""
        self.close()
        self.librarian = Librarian(Journal(self.folder / "memory"), self.cache / "index.sqlite")
        chosen = RetrievalSettings(embedder=embedder, **settings)
        self.experience = Experience(self.librarian, chosen, self.cache)
        self.librarian.open(self.experience.projections)
        if start:
            self.experience.start()
        return self.experience

    def close(self):
        if self.experience:
            self.experience.close()
            self.librarian.close()
            self.experience = None


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    made = Home(tmp_path / "home")
    yield made
    made.close()


@pytest.fixture
def experience(home):
    return home.open()


def case(id, text, keywords=(), domain="", outcome=None, **fields):
    problem = Problem(user_input=text, keywords=list(keywords), domain=domain)
    solution = Solution(approach="Looked it up")
    return Case(id=id, problem=problem, solution=solution, outcome=Outcome(**outcome or {}), **fields)


def entry(id, summary="", **fields):
    return NarrativeEntry(id=id, summary=summary, **fields)


def ids(hits):
    return [hit.id for hit in hits]

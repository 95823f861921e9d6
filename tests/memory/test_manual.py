import pytest

from memory import manual


@pytest.mark.parametrize(
    ("question", "page"),
    [
        ("How do I connect my calendar?", "schedule"),
        ("connect Discord", "phone"),
        ("use a local model with Ollama", "models"),
        ("undo a setting", "settings"),
        ("import from Hermes", "moving-in"),
        ("named conversations", "conversations"),
    ],
)
def test_a_question_finds_its_page(question, page):
    assert manual.search(question)[0].page == page


@pytest.mark.parametrize(
    ("question", "heading"),
    [("schedule add options", "schedule"), ("sandbox memory limit", "[sandbox]")],
)
def test_the_reference_answers_by_command_and_by_section(question, heading):
    assert f"docs/reference.md: {heading}" in [section.place for section in manual.search(question)]


def test_what_is_not_in_it_finds_nothing():
    assert not manual.search("zeppelin") and not manual.search("") and "Calendars" in manual.contents()

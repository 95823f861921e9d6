import click
import pytest

from api.terminal.stdin import message_from


@pytest.fixture
def piped(tmp_path, monkeypatch):
    with (tmp_path / "input").open("w+") as file:
        monkeypatch.setattr("sys.stdin", file)
        yield (tmp_path / "input").write_bytes


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_however_it_was_saved(piped, encoding):
    piped("café\r\nthé".encode(encoding))
    assert message_from("", None) == "café\nthé"


@pytest.mark.parametrize(
    ("text", "use_stdin", "data", "message"),
    [
        ("-", None, b"in", "in"),
        ("Do", None, b"in", "Do\n\nin"),
        ("Do", None, b"\n", "Do"),
        ("Do", False, b"in", "Do"),
        ("-", None, "é".encode() + b"\xff", "é\ufffd"),
    ],
)
def test_text_comes_before_what_is_piped(piped, text, use_stdin, data, message):
    piped(data)
    assert message_from(text, use_stdin) == message


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "binary"),
        (b"x" * 200_001, "200,000"),
        (b"x" * 10**6, "200,000"),
    ],
    ids=["empty", "binary", "long", "huge"],
)
def test_what_cannot_be_a_message_is_refused(piped, data, told):
    piped(data)
    with pytest.raises(click.ClickException, match=told):
        message_from("", None)


def test_a_closed_standard_input_is_no_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", None)
    assert message_from("Do", None) == message_from("Do", True) == "Do"

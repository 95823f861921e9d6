import subprocess
import sys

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


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_loop_keeps_its_piped_lines_and_a_pipe_of_its_own_is_read():
    ask = "import sys; from api.terminal.stdin import message_from; print(message_from(sys.argv[1], None))"
    script = 'read -r line; "$0" -c "$1" "$line"; cat | "$0" -c "$1" Sum'
    ran = subprocess.run(["sh", "-c", script, sys.executable, ask], input=b"a\nb", capture_output=True)
    assert ran.stdout == b"a\nSum\n\nb\n" and ran.stderr.count(b"--stdin") == 1


@pytest.mark.parametrize("rest", [b"", b"b\n"])
def test_a_file_that_is_part_read_is_left_alone(piped, capsys, rest):
    piped(b"a\n" + rest)
    sys.stdin.buffer.raw.seek(2)
    assert message_from("a", None) == "a"
    assert ("--stdin" in capsys.readouterr().err) == bool(rest)
    assert message_from("a", True).split() == ["a", *rest.decode().split()]


def test_a_closed_standard_input_is_no_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", None)
    assert message_from("Do", None) == message_from("Do", True) == "Do"

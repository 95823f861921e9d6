"""`setup`, as a person answers it and as a script calls it."""

import contextlib
import json
import os
import tomllib

import pytest
from click.testing import CliRunner

from api.cli import main
from api.demo.scripted_api import calls, text
from api.setup import calendar, language, notes, voice
from api.setup.zone import zone_named
from memory import config_file
from memory.home import Home
from memory.stores import Memory
from schemas.errors import OperatorError
from tests.support.agents import configure
from tests.support.chat import as_ollama, chat_server
from tests.support.model import KEY


@pytest.fixture
def new_home(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    return Home(tmp_path / "new")


def setup(home, *flags, answers=()):
    # What is left unanswered is declined.
    typed = "".join(f"{answer}\n" for answer in answers) + "\n" * 20
    return CliRunner().invoke(main, ["setup", "--home", str(home.path), *flags], input=typed)


def test_a_wrong_key_is_asked_for_again_and_the_right_one_is_saved_apart(model, new_home):
    del os.environ["ANTHROPIC_API_KEY"]
    model.always["check"] = lambda request: (
        text("4817") if request.results else calls(("get_code", {"door": "a"}))
    )
    first, second = (["anthropic", key, "", ""] for key in ("a-wrong-key-1234", KEY))

    done = setup(new_home, answers=["y", *first, "y", *second])

    assert done.exit_code == 0 and "Try again?" in done.output and "calls tools" in done.output
    assert KEY not in done.output + new_home.config.read_text() and "a-wrong-key" not in done.output
    saved = new_home.secrets / "ANTHROPIC_API_KEY"
    assert (saved.read_text().strip(), saved.stat().st_mode & 0o777) == (KEY, 0o600)
    before = new_home.config.read_text()
    assert setup(new_home).exit_code == 0 and new_home.config.read_text() == before


def test_a_server_that_lists_no_models_can_be_set_up(model, new_home):
    answers = ["y", "other", os.environ["ANTHROPIC_BASE_URL"] + "/v1/", "anthropic", KEY, "128k", "mine"]

    assert "could not be listed" in setup(new_home, answers=answers).output

    settings = new_home.settings()
    assert settings.models.in_use == ["other:mine"] and settings.providers["other"].context_window == 128_000


def test_flags_change_only_what_they_name_and_keep_the_comments(new_home):
    assert setup(new_home, "--budget", "$1,200", "--timezone", "new york").exit_code == 0
    new_home.config.write_text("# Mine.\n" + new_home.config.read_text())
    local = ["--provider", "ollama", "--small-model", "qwen3:8b", "--no-check"]

    assert setup(new_home, *local).exit_code == 0

    settings, written = new_home.settings(), new_home.config.read_text()
    assert (settings.limits.month_dollars, settings.agent.timezone) == (1_200, "America/New_York")
    assert settings.models.in_use == ["ollama:qwen3:8b"] and settings.prices["ollama"].input == 0
    assert written.startswith("# Mine.\n") and '## Answers the rest.\ncomplex = "ollama:qwen3:8b"' in written


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        (["--budget", "12,50"], "such as 50 or 12.50"),
        (["--timezone", "Atlantis"], "Europe/Dublin"),
        (["--provider", "mistral"], "Set MISTRAL_API_KEY"),
        (["--provider", "skynet"], "no provider skynet"),
        (["--provider", "other", "--base-url", "127.0.0.1:1", "--small-model", "m"], "127.0.0.1:1"),
    ],
)
def test_a_script_s_bad_answer_names_its_cause_and_saves_nothing(new_home, flags, told):
    with new_home.claim():
        before = new_home.config.read_text()
    done = setup(new_home, *flags)
    assert done.exit_code == 1 and told in done.output and new_home.config.read_text() == before


def test_a_pasted_feed_address_is_kept_as_a_secret_and_a_second_run_keeps_it(new_home, monkeypatch):
    monkeypatch.setattr("api.commands.setup.TOPICS", [calendar.TOPIC])
    address = "webcal://127.0.0.1:1/private-0f3a9c/basic.ics"

    for answers in (["y", "", address], ["y"]):
        assert setup(new_home, "--no-check", answers=answers).exit_code == 0
        assert "private-" not in new_home.config.read_text()
        assert (
            new_home.secrets / new_home.settings().calendars["home"].url_env
        ).read_text().strip() == address


def test_ollamas_window_is_raised_under_a_second_name_and_only_once(new_home):
    with chat_server() as chat:
        made = as_ollama(chat)
        flags = ["--provider", "ollama", "--base-url", chat.url]
        first, again = setup(new_home, *flags, "--small-model", "qwen3:8b"), setup(new_home, *flags)

    assert "only 4,096 tokens" in first.output and "has 32,000 tokens" in again.output
    assert made == {"qwen3:8b-ctx32000": 32_000} and {each.body["model"] for each in chat.requests} == {*made}
    assert new_home.settings().models.in_use == ["ollama:qwen3:8b-ctx32000"]


def test_a_person_is_asked_about_language_voice_and_notes(new_home, tmp_path, monkeypatch):
    monkeypatch.setattr("api.commands.setup.TOPICS", [language.TOPIC, voice.TOPIC, notes.TOPIC])
    (folder := tmp_path / "My Notes").mkdir()
    with chat_server() as chat:
        chat.routes["/v1/audio/transcriptions"] = lambda form: {"text": ""} if b"WAVE" in form else {}
        spoken = ["y", "ears:base", f"{chat.url}/wrong", "", "y", "ears:base", chat.url, ""]
        written = ["y", "/no/such/folder", "", "y", str(folder).replace(" ", "\\ "), "y"]
        done = setup(new_home, answers=["Deutsch, English", *spoken, *written])

    settings = new_home.settings()
    assert done.exit_code == 0 and done.output.count("Try again?") == 2, done.output
    assert "multilingual" in settings.retrieval.fastembed_model
    assert (settings.files.transcriber, settings.providers["ears"].base_url) == ("ears:base", chat.url)
    assert (settings.files.folders, settings.files.writable) == ({"notes": str(folder)}, ["notes"])
    with contextlib.closing(Memory(new_home, settings)) as memory:
        assert [(fact.key, fact.value) for fact in memory.facts.profile()] == [
            ("language", "Deutsch, English")
        ]
    before = new_home.config.read_text()
    again = setup(new_home)
    assert again.exit_code == 0 and new_home.config.read_text() == before
    assert "write in? [Deutsch, English]:" in again.output
    assert "Name a language" in setup(new_home, "--language", "30").output


def test_a_script_sets_them_too_and_an_embedder_of_the_operators_own_stays(new_home):
    from fastembed import TextEmbedding

    def embedder(written):
        assert setup(new_home, "--language", written).exit_code == 0
        return new_home.settings().retrieval.fastembed_model

    assert embedder("日本語") in [each["model"] for each in TextEmbedding.list_supported_models()]
    assert "multilingual" in embedder("fr") and "multilingual" not in embedder("en_GB.UTF-8")
    configure(new_home, retrieval={"fastembed_model": "mine"})
    assert embedder("Polski") == "mine"

    assert "Set OPENAI_API_KEY" in setup(new_home, "--transcriber", "openai").output
    os.environ["OPENAI_API_KEY"] = "a-key-for-voice"
    assert setup(new_home, "--transcriber", "openai", "--notes", "~/Notes", "--no-check").exit_code == 0
    files = new_home.settings().files
    assert (files.transcriber, files.folders) == ("openai:gpt-transcribe", {"notes": "~/Notes"})
    assert (new_home.secrets / "OPENAI_API_KEY").exists() and not files.writable


def test_a_zone_is_known_by_its_city_unless_that_is_in_doubt():
    assert zone_named("europe/dublin") == zone_named(" Dublin ") == "Europe/Dublin"
    assert zone_named("São Paulo") == "America/Sao_Paulo"
    with pytest.raises(OperatorError):
        zone_named("GMT+5")


@pytest.mark.parametrize(
    "written",
    [
        b"",
        b"limits.turns = 5 # few\nagent.timezone = 'UTC'\n",
        b"limits = { turns = 5 } # few\nproviders = { vllm = {} }\nprices = {}\n",
        b"\xef\xbb\xbf[limits] # few\r\nturns = 5\r\n# day_dollars = 3\r\n[providers.vllm]\r\n",
    ],
)
def test_a_key_is_set_however_the_file_is_laid_out(tmp_path, written):
    (path := tmp_path / "config.toml").write_bytes(written)
    config_file.change(
        path, {("limits", "day_dollars"): 2, ("providers", "ollama"): {}, ("agent", "timezone"): "UTC"}
    )
    config_file.change(path, {("prices", "ollama", "input"): 0, ("prices", "ollama", "output"): 0})
    data = tomllib.loads(path.read_text())
    assert data["limits"] == {"day_dollars": 2} | ({"turns": 5} if written else {})
    assert "ollama" in data["providers"] and ("# few" in path.read_text()) is bool(written)


@pytest.mark.long
def test_doctor_reports_the_agent_s_keys_and_live_says_its_cost_before_it_tries_them(
    served, model, monkeypatch
):
    model.always["check"] = lambda request: (
        text("4817") if request.results else calls(("get_code", {"door": "a"}))
    )
    served.home.secrets.mkdir()
    (served.home.secrets / "ANTHROPIC_API_KEY").write_text(f"{KEY}\r\n")
    no_server = {"searxng_url": "http://127.0.0.1:1"}
    configure(served.home, temporal={"port": 0, "ui_port": 0}, web=no_server)
    served.start(ANTHROPIC_API_KEY="")
    monkeypatch.delenv("ANTHROPIC_BASE_URL")
    monkeypatch.setenv("ANTHROPIC_API_KEY", "the-shell-s-own-key")

    plain = served.command("doctor").stdout
    assert "at http://127.0.0.1" in plain and not model.requests

    live = served.command("doctor", "--live", "--json")
    found = {check["name"]: check for check in json.loads(live.stdout)["checks"]}
    assert "costs about $" in live.stderr and "calls tools" in found["model"]["detail"]
    assert found["search"]["status"] == "fail" and "could not be reached" in found["search"]["detail"]
    assert found["sandbox"]["status"] == "note" or "A program ran" in found["sandbox"]["detail"]
    # This scorer sees nothing wrong with anything.
    assert any(
        check["name"] == "gates" and check["status"] != "ok" for check in json.loads(live.stdout)["checks"]
    )


def test_another_agents_home_is_offered(model, new_home, tmp_path, monkeypatch):
    (memories := tmp_path / "hermes" / "memories").mkdir(parents=True)
    (memories / "USER.md").write_text("Name: Maeve")
    monkeypatch.setenv("HERMES_HOME", str(memories.parent))
    monkeypatch.setattr("api.commands.setup.TOPICS", [])

    done = setup(new_home, answers=["y", "y"])

    assert "Moving in from Hermes" in done.output and "Brought in: profile 1." in done.output

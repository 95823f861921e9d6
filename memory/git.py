"""Running git so that neither the user's settings nor a silent remote can change or stall the outcome.

GitPython's objects serve for the repositories that are made here. The home's may be the operator's own, in
a format that only git reads (SHA-256, reftable), so that one gets git's commands, as do streams and remotes.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

from schemas.errors import OperatorError
from schemas.text import clip

if TYPE_CHECKING:
    from git import Repo

GIT_MISSING = "git is not installed, or is not on the PATH. Backups need it: install git."
AUTHOR = ("Springdrift", "springdrift@localhost")

_LOCAL_SECONDS = 3_000
_SETTINGS = (
    f"core.hooksPath={os.devnull}",
    "core.fsmonitor=false",
    "core.fsync=committed,pack-metadata",
    "core.fsyncMethod=batch",
    "init.defaultBranch=main",
    "fastimport.unpackLimit=0",
    "repack.writeBitmaps=false",
    "gc.autoDetach=false",
    "maintenance.auto=false",
    "pack.threads=1",
    "pack.windowMemory=64m",
)
_ENVIRONMENT = {
    "GIT_TERMINAL_PROMPT": "0",
    "GIT_ASKPASS": "",
    "SSH_ASKPASS_REQUIRE": "never",
    "GCM_INTERACTIVE": "never",
    "GIT_DEFAULT_HASH": "sha1",
    "GIT_DEFAULT_REF_FORMAT": "files",
    "GIT_NO_REPLACE_OBJECTS": "1",
    "GIT_LITERAL_PATHSPECS": "1",
    "GIT_COMMITTER_NAME": AUTHOR[0],
    "GIT_COMMITTER_EMAIL": AUTHOR[1],
}
_WITHOUT_USER_SETTINGS = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
# Any other variable of git's, such as GIT_INDEX_FILE under a hook, would point it at another repository.
_INHERITED = ("GIT_SSH", "GIT_SSL", "GIT_CONFIG_", "GIT_HTTP", "GIT_PROXY", "GIT_EXEC_PATH", "GIT_ALLOW")
_WEB_LOGIN = re.compile(r"(?i)\b(https?://)[^/\s\"']*@")
_PASSWORD = re.compile(r"(?i)\b([a-z][a-z0-9+.-]{0,20}://[^/\s\"':@]*):[^/\s\"']*@")


class GitError(OperatorError):
    """The message is safe to show and to store."""


@dataclass(frozen=True, slots=True)
class Entry:
    mode: str
    oid: str
    size: int | None = None


def without_credentials(text: str) -> str:
    """Over HTTP the user name goes too, since that is where many hosts take a token."""
    return _PASSWORD.sub(r"\1@", _WEB_LOGIN.sub(r"\1", text))


def linked_copy(source: Path, target: Path, without: Iterable[str] = ()) -> None:
    """Of a `.git` folder. Its objects never change, so they can be shared."""

    def copy(old: str, new: str) -> None:
        with contextlib.suppress(OSError):  # This file system has no links.
            if Path(old).is_relative_to(source / "objects"):
                os.link(old, new)
                return
        shutil.copy2(old, new)

    shutil.copytree(source, target, True, shutil.ignore_patterns(*without), copy)


class Repository:
    """The repository in `folder` itself, never one that encloses it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._running: subprocess.Popen[bytes] | None = None
        self._stopped = False
        self._others: list[Repository] = []

    @property
    def exists(self) -> bool:
        own = self.folder / ".git"
        return own.is_file() or (own.is_dir() and any(own.iterdir()))

    @property
    def is_shared(self) -> bool:
        """With another folder, as a worktree's is."""
        own = self.folder / ".git"
        return not own.is_dir() or own.is_symlink() or (own / "worktrees").exists()

    def create(self, like: "Repository | None" = None) -> None:
        hashing = like.text("rev-parse", "--show-object-format") if like else "sha1"
        self.run("init", "--quiet", "--template=", f"--object-format={hashing}")

    @contextlib.contextmanager
    def opened(self) -> Iterator["Repo"]:
        """GitPython's view of it, under the same settings as `run`."""
        git = _gitpython()

        class Isolated(git.Git):  # type: ignore[name-defined,misc]
            def execute(self, command: list[str], **options: Any) -> Any:
                ours = _ENVIRONMENT | _WITHOUT_USER_SETTINGS
                options["env"] = {**(options.get("env") or {}), **ours}
                return super().execute([*_program(ours), *command[1:]], **options)

        class Own(git.Repo):  # type: ignore[name-defined,misc]
            GitCommandWrapperType = Isolated

        try:
            with Own(self.folder) as repo:
                yield repo
        except (git.GitError, git.exc.ODBError) as error:
            raise GitError(f"git: {clip(without_credentials(' '.join(str(error).split())), 500)}") from None

    def beside(self, folder: Path) -> "Repository":
        """Another repository, which stops when this one does."""
        self._others.append(other := Repository(folder))
        other._stopped = self._stopped
        return other

    def stop(self) -> None:
        """From any thread: end the command that is running, and refuse any more."""
        self._stopped = True
        for other in self._others:
            other.stop()
        if process := self._running:
            _end(process)

    def run(
        self,
        *words: str,
        feed: Iterable[bytes] | None = None,
        remote_seconds: float | None = None,
        may_lack: bool = False,
    ) -> bytes:
        """With `remote_seconds`, the user's own settings apply: they hold proxies and credentials.

        With `may_lack`, exit status 1, which is git's "there is none", gives no output and no error.
        """
        git, ours = _gitpython(), _ENVIRONMENT | ({} if remote_seconds else _WITHOUT_USER_SETTINGS)
        here = () if words[0] == "clone" else ("--git-dir=.git", "--work-tree=.")
        # In a session of its own, ssh has no terminal to ask at, and all that git starts can be ended.
        started = git.Git(self.folder).execute(
            [*_program(ours), *here, *words],
            as_process=True,
            istream=None if feed is None else subprocess.PIPE,
            env=ours,
            start_new_session=True,
            umask=0o077,
        )
        process, seconds = cast("subprocess.Popen[bytes]", started.proc), remote_seconds or _LOCAL_SECONDS
        output, errors = self._finish(process, feed, seconds)
        status = process.returncode
        if status == 0 or (may_lack and status == 1):
            return output
        if status < 0:
            raise GitError("git was stopped." if self._stopped else f"git did not finish in {seconds:g} s.")
        lines = (errors + output).decode(errors="replace").splitlines()
        said = " ".join(" ".join(line for line in lines if not line.startswith("hint:")).split())
        raise GitError(f"git {words[0]}: {clip(without_credentials(said), 500)}")

    def text(self, *words: str, remote_seconds: float | None = None, may_lack: bool = False) -> str:
        return os.fsdecode(self.run(*words, remote_seconds=remote_seconds, may_lack=may_lack)).strip()

    def resolve(self, name: str = "HEAD") -> str | None:
        words = ("rev-parse", "--quiet", "--verify", "--end-of-options", f"{name}^{{commit}}")
        return self.text(*words, may_lack=True) or None

    def tip(self) -> str | None:
        """None only before the first commit: a branch that leads nowhere is an error."""
        if not (found := self.resolve()) and (
            not self.branch() or self.text("rev-parse", "--quiet", "--verify", "HEAD", may_lack=True)
        ):
            raise GitError(f"The last commit in {self.folder} is gone. Run `springdrift repair`.")
        return found

    def refs(self, prefix: str) -> dict[str, str]:
        """By full name, those beneath `prefix`."""
        rows = self.text("for-each-ref", "--format=%(refname) %(objectname)", prefix).splitlines()
        return dict(map(str.split, rows))

    def follows(self, commit: str, earlier: str) -> bool:
        return self.text("merge-base", commit, earlier, may_lack=True) == earlier

    def branch(self) -> str | None:
        """The full name of the branch that is checked out."""
        return self.text("symbolic-ref", "--quiet", "HEAD", may_lack=True) or None

    def time_of(self, commit: str) -> datetime:
        return datetime.fromtimestamp(int(self.text("rev-list", "-1", "--timestamp", commit).split()[0]), UTC)

    def content(self, name: str) -> bytes:
        return self.run("cat-file", "blob", name)

    def entries(self, commit: str | None, *paths: str, sizes: bool = False) -> dict[str, Entry]:
        """Every file under `paths`. Without any: the files and folders at the top."""
        if commit is None:
            return {}
        options = [*(["-r"] if paths else []), *(["-l"] if sizes else [])]
        found = {}
        for row in os.fsdecode(self.run("ls-tree", "-z", *options, commit, "--", *paths)).split("\0")[:-1]:
            facts, path = row.split("\t", 1)
            mode, _, oid, *size = facts.split()
            found[path] = Entry(mode, oid, int(size[0]) if size and size[0].isdigit() else None)
        return found

    def blob_sizes(self) -> dict[str, int]:
        """Of every file's every version, by id."""
        rows = map(str.split, self.text("cat-file", "--batch-all-objects", "--batch-check").splitlines())
        return {oid: int(size) for oid, kind, size in rows if kind == "blob"}

    def own_file(self, name: str) -> Path:
        """A path inside `.git`, wherever that really is."""
        return self.folder / self.text("rev-parse", "--git-path", name)

    def _finish(
        self, process: "subprocess.Popen[bytes]", feed: Iterable[bytes] | None, seconds: float
    ) -> tuple[bytes, bytes]:
        self._running = process
        deadline = threading.Timer(0 if self._stopped else seconds, _end, [process])
        deadline.daemon = True
        deadline.start()
        try:
            if process.stdin and feed is not None:
                with contextlib.suppress(BrokenPipeError):  # Its own message says why it left.
                    process.stdin.writelines(feed)
            return process.communicate(timeout=seconds + 10)
        except subprocess.TimeoutExpired:  # Something that git started has left the session with its pipes.
            return b"", b""
        finally:
            deadline.cancel()
            _end(process)
            process.wait()
            self._running = None


def _gitpython() -> ModuleType:
    """Loaded when first used: it is slow to import, and refuses to without git."""
    if not shutil.which("git"):
        raise GitError(GIT_MISSING)
    try:
        import git
    except ImportError:
        raise GitError("git does not run. Try `git version`.") from None
    return git


def _program(ours: dict[str, str]) -> list[str]:
    foreign = [name for name in os.environ if name.startswith("GIT_") and not name.startswith(_INHERITED)]
    return [
        # GitPython can add to the environment, but not take from it.
        *(
            "/usr/bin/env",
            *(f"-u{name}" for name in foreign if name not in ours),
            shutil.which("git") or "git",
        ),
        *(word for setting in _SETTINGS for word in ("-c", setting)),
    ]


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Politely first, so that git takes its locks away."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
            if process.returncode is None:
                os.killpg(process.pid, number)
                process.wait(2)

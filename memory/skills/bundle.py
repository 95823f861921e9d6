"""A skill's files, held in memory: from a folder, a zip or a git address. Nothing in them is ever run."""

import hashlib
import lzma
import os
import re
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from character import rules
from character.skills import LARGEST_FILE, Skill, parse_skill
from memory.git import Repository, without_credentials
from schemas.charsets import unicode_form
from schemas.errors import OperatorError
from schemas.text import headline

MAIN_FILE = "SKILL.md"
_MOST_FILES, _MOST_BYTES = 200, 10_000_000
_MOST_SKILLS, _MOST_BYTES_IN_ALL = 1_000, 100_000_000
_CLONE_SECONDS = 120
_GIT_ADDRESS = re.compile(r"(https?|ssh|git|file)://|[\w.-]+@[\w.-]+:")
_LITTER = ("__pycache__", "node_modules", "__MACOSX")

_Listed = tuple[str, int, Callable[[], bytes]]
"""A file's path, its size, and a way to read it."""


@dataclass(frozen=True)
class Bundle:
    files: Mapping[str, bytes]
    """By path. One is SKILL.md."""
    origin: str = ""

    def __post_init__(self) -> None:
        _within_limits((path, len(data)) for path, data in self.files.items())
        folders = {str(parent) for path in self.files for parent in PurePosixPath(path).parents}
        for path in self.files:
            if not _belongs(path) or path in folders:
                raise OperatorError(f"A skill cannot hold a file named {headline(ascii(path))}.")
        if MAIN_FILE not in self.files:
            raise OperatorError(f"A skill needs a {MAIN_FILE}.")

    @cached_property
    def text(self) -> str:
        if (text := text_of(self.files[MAIN_FILE])) is None:
            raise OperatorError(f"{MAIN_FILE}: is not text. Save it as UTF-8.")
        return text

    @cached_property
    def skill(self) -> Skill:
        return parse_skill(self.text, Path(MAIN_FILE))

    @cached_property
    def digest(self) -> str:
        listed = (f"{hashlib.sha256(data).hexdigest()} {path}\n" for path, data in sorted(self.files.items()))
        return hashlib.sha256("".join(listed).encode()).hexdigest()

    def findings(self) -> list[str]:
        """What the rules find in its files: read as a stranger's words, and as something to run."""
        found = []
        for path, data in sorted(self.files.items()):
            if (text := text_of(data)) is None:
                found.append(f"{path}: It is not text, so no rule could read it.")
            else:
                hits = [*rules.check("input", "external", text), *rules.check("tool", "external", text)]
                found += [f"{path}: {reason}" for reason in dict.fromkeys(hit.reason for hit in hits)]
        return found


def text_of(data: bytes) -> str | None:
    try:
        text = data.decode(unicode_form(data) or "utf-8")
    except UnicodeDecodeError:
        return None
    return None if "\0" in text else text.replace("\r\n", "\n")


def from_folder(folder: Path) -> Bundle:
    """The skill whose SKILL.md is at its top."""
    return _bundle(list(_in_folder(folder)), str(folder))


def fetch(source: str, left_out: Callable[[str], object] = lambda why: None) -> list[Bundle]:
    """Each skill in a folder, a zip, or a git address. That may end in `#` and a tag or a commit.

    Of several, a faulty one is `left_out`.
    """
    path = Path(source).expanduser()
    try:
        if _GIT_ADDRESS.match(source):
            return _from_git(source, left_out)
        if path.is_dir() or (path.is_file() and path.name.lower() == MAIN_FILE.lower()):
            folder = (path if path.is_dir() else path.parent).resolve()
            return _bundles(_in_folder(folder), str(folder), left_out)
        with zipfile.ZipFile(path) as archive:
            members = (it for it in archive.infolist() if not stat.S_ISLNK(it.external_attr >> 16))
            listed = ((_zipped_path(it), it.file_size, partial(archive.read, it)) for it in members)
            return _bundles(listed, str(path.resolve()), left_out)
    except OSError as error:
        raise OperatorError(f"{headline(source, 200)} cannot be read: {error.strerror or error}.") from None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, UnicodeError) as error:
        raise OperatorError(f"{path} is not a folder, a git address or a readable zip: {error}.") from None


def _zipped_path(member: zipfile.ZipInfo) -> str:
    """Some programs write backslashes, or begin each path with ./"""
    return member.filename.replace("\\", "/").removeprefix("./")


def _from_git(source: str, left_out: Callable[[str], object]) -> list[Bundle]:
    """From its objects. A checkout would run the filters that the repository names."""
    address, _, wanted = source.partition("#")
    with TemporaryDirectory(prefix="springdrift-skill-") as folder:
        repository = Repository(Path(folder))
        repository.create()
        words = ("fetch", "--quiet", "--depth=1", "--no-tags", "--end-of-options", address, wanted or "HEAD")
        repository.run(*words, remote_seconds=_CLONE_SECONDS)
        commit = repository.text("rev-parse", "FETCH_HEAD^{commit}")
        listed = (
            (name, entry.size or 0, partial(repository.content, entry.oid))
            for name, entry in repository.entries(commit, ".", sizes=True).items()
            if stat.S_ISREG(int(entry.mode, 8))
        )
        return _bundles(listed, f"{without_credentials(address)}#{commit}", left_out)


def _in_folder(folder: Path) -> Iterator[_Listed]:
    """A link is left out: it could lead to any file of the operator's."""
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if _belongs(name)]
        for path in (Path(parent, name) for name in names):
            if path.is_file() and (not path.is_symlink() or path.name.lower() == MAIN_FILE.lower()):
                yield path.relative_to(folder).as_posix(), path.stat().st_size, path.read_bytes


def _bundles(files: Iterable[_Listed], origin: str, left_out: Callable[[str], object]) -> list[Bundle]:
    listed = [each for each in files if _belongs(each[0])]
    tops = sorted(path[: -len(MAIN_FILE)] for path, _, _ in listed if _is_main(path.rpartition("/")[2]))
    if len(tops) > _MOST_SKILLS:
        raise OperatorError(f"{origin} holds more than {_MOST_SKILLS:,} skills. Add a part of it.")
    outermost = [top for top in tops if not any(top != other and top.startswith(other) for other in tops)]
    if not outermost:
        raise OperatorError(f"There is no {MAIN_FILE} in {origin}.")
    held = {
        top: [(at[len(top) :], size, read) for at, size, read in listed if at.startswith(top)]
        for top in outermost
    }
    if sum(size for its_files in held.values() for _, size, _ in its_files) > _MOST_BYTES_IN_ALL:
        raise OperatorError(f"{origin} holds more than {_MOST_BYTES_IN_ALL:,} bytes. Add a part of it.")
    bundles: dict[str, Bundle] = {}
    faults = []
    for top, its_files in held.items():
        try:
            bundle = _bundle(its_files, origin)
            if bundles.setdefault(bundle.skill.name, bundle).digest != bundle.digest:
                raise OperatorError(f"Another skill here is also called {bundle.skill.name}.")
        except OperatorError as error:
            faults.append(f"In {headline(top, 200)}: {error}" if top else str(error))
    if not bundles:
        raise OperatorError(faults[0])
    for fault in faults:
        left_out(fault)
    return list(bundles.values())


def _bundle(files: list[_Listed], origin: str) -> Bundle:
    kept = [each for each in files if _belongs(each[0])]
    _within_limits((path, size) for path, size, _ in kept)
    return Bundle({MAIN_FILE if _is_main(path) else path: read() for path, _, read in kept}, origin)


def _is_main(path: str) -> bool:
    return path.lower() == MAIN_FILE.lower()


def _belongs(path: str) -> bool:
    """Not if it is hidden, as `.env` is, or would lead out of the folder."""
    parts = path.split("/")
    plain = path.isprintable() and "\\" not in path and all(0 < len(part.encode()) < 200 for part in parts)
    return plain and not any(part.startswith(".") or part in _LITTER for part in parts)


def _within_limits(sizes: Iterable[tuple[str, int]]) -> None:
    total = 0
    for count, (path, size) in enumerate(sizes, start=1):
        if size > LARGEST_FILE:
            raise OperatorError(f"{headline(path)}: a skill's file may have at most {LARGEST_FILE:,} bytes.")
        if count > _MOST_FILES or (total := total + size) > _MOST_BYTES:
            raise OperatorError(f"A skill may have at most {_MOST_FILES} files and {_MOST_BYTES:,} bytes.")

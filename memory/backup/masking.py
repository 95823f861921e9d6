"""The secrets that an operator typed into config.toml, known by where they stand."""

import contextlib
import re
import tomllib
from collections.abc import Iterator

from schemas.text import in_json

_SHORTEST = 6
_KEY = re.compile(r"(?i)([\w-]*[_-])?(password|passwd|secret|token|api[_-]?key|key)")
_FLAG = re.compile(rf"--?{_KEY.pattern.removeprefix('(?i)')}(=.*)?", re.IGNORECASE)
_IN_QUERY = re.compile(r"(?i)[?&][\w-]*(?:key|token|secret|password|sig|auth)[\w-]*=([^&#\s]+)")
_VARIABLE = re.compile(r"\$\{\w+\}")
_TOKEN_IN_PATH = re.compile(r"(?<=[^/]/)(?=[^/?#]*\d)[\w=+%-]{20,}")


def masked(config: str) -> str:
    """It stays valid TOML, with `[secret]` wherever a restored home needs one typed again."""
    try:
        tables = [tomllib.loads(config)]
    except tomllib.TOMLDecodeError:
        tables = []
    # A line that is commented out, or stands beside a mistake, gives a secret away just as well.
    table = ""
    for line in (line.lstrip("# \t") for line in config.splitlines()):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            if line.startswith("["):
                table = line if tomllib.loads(line) else table
            else:
                tables.append(tomllib.loads(f"{table}\n{line}"))
    found = {secret for table in tables for secret in _secrets(table, ()) if len(secret) >= _SHORTEST}
    for secret in sorted(found, key=len, reverse=True):
        for form in (in_json(secret), secret):
            config = re.sub(rf"(?<![\w.]){re.escape(form)}(?![\w.])", "[secret]", config)
    return config


def _secrets(value: object, path: tuple[str, ...]) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _secrets(item, (*path, key))
    elif isinstance(value, list):
        for before, item in zip(["", *value], value, strict=False):
            if path[-1] == "args" and isinstance(item, str) and not _VARIABLE.search(item):
                if _FLAG.fullmatch(item):
                    yield item.partition("=")[2]
                elif _FLAG.fullmatch(str(before)) and "=" not in before:
                    yield item
            yield from _secrets(item, path)
    elif isinstance(value, str) and not _VARIABLE.search(value):
        if path[-1] == "urls" or _KEY.fullmatch(path[-1]) or path[-1].lower() == "authorization":
            yield value
        elif path[-2:-1] in (("env",), ("headers",)):
            # A plain word or a path, such as "production" or "/usr/bin", is a setting.
            if not re.fullmatch(r"[A-Za-z]{1,11}|[a-z]+/[a-z]+|[/~].*", value):
                yield value
        elif value.upper().startswith("AGE-SECRET-KEY"):
            yield value
        elif "://" in value:
            yield from _IN_QUERY.findall(value)
            if path[0] != "backup" and path[-1] != "remote":
                yield from _TOKEN_IN_PATH.findall(value)

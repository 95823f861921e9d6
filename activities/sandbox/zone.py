"""The operator's time zone, in forms that a sandbox understands with or without zone data of its own."""

import contextlib
import zoneinfo
from datetime import datetime, timedelta, tzinfo
from importlib import resources
from pathlib import Path


def name_and_rule(zone: tzinfo) -> tuple[str, str]:
    """Such as `Europe/Berlin` and `CET-1CEST,M3.5.0,M10.5.0/3`. A zone's file ends with its rule."""
    name = getattr(zone, "key", None) or ""
    with contextlib.suppress(OSError, ImportError, ValueError):
        files = (Path(folder, name) for folder in zoneinfo.TZPATH)
        file = next(filter(Path.is_file, files), None) or resources.files("tzdata.zoneinfo").joinpath(name)
        if rule := file.read_bytes().removesuffix(b"\n").rpartition(b"\n")[2].decode("ascii"):
            return name, rule
    minutes = (datetime.now(zone).utcoffset() or timedelta()) // timedelta(minutes=1)
    # POSIX counts westward.
    return name, f"LOCAL{'-' if minutes > 0 else '+'}{abs(minutes) // 60}:{abs(minutes) % 60:02}"

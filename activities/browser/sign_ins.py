"""What the operator's browser sessions hold, in `secrets/browser/`: a file for each site."""

import json
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from character.links import site_of
from memory.disk import write_whole
from schemas.errors import OperatorError

State = dict[str, Any]
"""Playwright's: cookies, and what each origin has stored."""


_HANDED_OVER = ".handed-over"


def covers(site: str, other: str) -> bool:
    return other == site or other.endswith(f".{site}")


class SignIns:
    def __init__(self, secrets: Path) -> None:
        self._folder = secrets / "browser"

    def sites(self) -> list[str]:
        return sorted(unquote(path.stem) for path in self._folder.glob("*.json"))

    def covering(self, address: str) -> str:
        """The site whose sign-in goes with this address. Empty if there is none."""
        return max((site for site in self.sites() if covers(site, site_of(address))), key=len, default="")

    def load(self, site: str) -> State:
        return _read(self._file(site), f"Sign in again, with `springdrift browser login {site}`.")

    def save(self, site: str, state: State) -> bool:
        """Only the site's own, and not those of a provider that it signs in through. False if it has none."""
        host = site.partition(":")[0]
        domains = ((cookie, cookie["domain"].lstrip(".")) for cookie in state["cookies"])
        own = {
            "cookies": [cookie for cookie, domain in domains if covers(host, domain) or covers(domain, host)],
            "origins": [each for each in state["origins"] if covers(site, site_of(each["origin"]))],
        }
        if any(own.values()):
            self._write(self._file(site), own)
        return any(own.values())

    def forget(self, site: str) -> None:
        self._file(site).unlink(missing_ok=True)
        for other in self.waiting():
            if covers(site, other):
                self._file(other, _HANDED_OVER).unlink(missing_ok=True)

    def hand_over(self, address: str, state: State) -> None:
        self._write(self._file(site_of(address), _HANDED_OVER), {"address": address, "state": state})

    def waiting(self) -> list[str]:
        """The sites that have a page handed over, the newest first."""
        paths = sorted(self._folder.glob(f"*{_HANDED_OVER}"), key=lambda path: -path.stat().st_mtime_ns)
        return [unquote(path.stem) for path in paths]

    def handed_over(self) -> tuple[str, State]:
        if not (sites := self.waiting()):
            raise OperatorError("The agent has handed over no page.")
        kept = _read(self._file(sites[0], _HANDED_OVER), "Delete it, and open the page in your own browser.")
        return kept["address"], kept["state"]

    def drop_handed_over(self, address: str) -> None:
        self._file(site_of(address), _HANDED_OVER).unlink(missing_ok=True)

    def _file(self, site: str, kind: str = ".json") -> Path:
        return self._folder / f"{quote(site, safe='')}{kind}"

    def _write(self, path: Path, value: State) -> None:
        write_whole(path, json.dumps(value).encode())


def _read(path: Path, mend: str) -> State:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        raise OperatorError(f"{path} cannot be read. {mend}") from None

"""Taking in a webhook's delivery: its own secret, its limits, and no second run for a repeat."""

import hashlib
import hmac
import json
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta

from activities.runtime.secrets import Secrets
from memory.home import Home
from memory.stores import Memory
from schemas.base import Record
from schemas.ids import hashed
from schemas.services.schedule import JobFields, JobSaved
from schemas.services.watches import Hook, HookReceipt, LiveWatch, WatchNews
from schemas.text import headline

MOST_BYTES = 64 * 1_024
MOST_A_MINUTE = 60
_MOST_WAITING = 1_000
_SAME_DELIVERY = timedelta(minutes=10)
"""For one with no id. After it, the same words are a new event, as when a doorbell rings again."""
_ID_HEADERS = ("idempotency-key", "webhook-id", "svix-id", "x-github-delivery", "x-gitlab-event-uuid")


class WrongSecret(Exception):
    """Or there is no such hook, which a caller without the secret is not told."""


class TooMany(Exception):
    pass


def secret_of(home: Home, job_id: str, name: str) -> str:
    """It is made from the home's key, so no record and no backup holds it."""
    return f"hook-{home.sign('hook', job_id, name)[:40]}"


def hooks_of(home: Home, job: JobFields) -> list[Hook]:
    names = (trigger.hook for trigger in (job.timing.when, job.timing.unless) if trigger and job.live)
    return [Hook(path=f"/hooks/{name}", secret=secret_of(home, job.job_id, name)) for name in names if name]


class Hooks:
    def __init__(self, home: Home, memory: Memory, secrets: Secrets) -> None:
        self._home, self._memory, self._librarian, self._secrets = home, memory, memory.librarian, secrets
        self._calls: defaultdict[str, deque[datetime]] = defaultdict(lambda: deque(maxlen=MOST_A_MINUTE))
        # From the journal and the model, should one be pasted into the chat or come back in a delivery.
        secrets.add(*(self._secret(watch) for watch in memory.watches.live() if watch.trigger.hook))
        self._librarian.listeners.append(self._hide_secret)

    def deliver(
        self, name: str, secret: str, headers: Mapping[str, str], body: bytes, moment: datetime
    ) -> HookReceipt:
        """Durable on return. `headers` are in lower case."""
        named = self._memory.watches.hooked(name)
        if not (watch := next((one for one in named if self._admits(one, secret, headers, body)), None)):
            raise WrongSecret
        text = self._secrets.clean(body.decode(errors="replace").strip())
        with self._librarian.lock:
            calls, waiting = self._calls[watch.id], self._memory.watches.waiting(watch.job_id, watch.role)
            if len(calls) == MOST_A_MINUTE and timedelta() <= moment - calls[0] < timedelta(minutes=1):
                raise TooMany(f"A hook takes at most {MOST_A_MINUTE} deliveries a minute.")
            calls.append(moment)
            if not (record_id := self._new_id(watch, headers, body, moment)):
                return HookReceipt(repeated=True)
            if waiting and len(waiting.ids) >= _MOST_WAITING:
                raise TooMany(f"{_MOST_WAITING:,} deliveries are waiting for their run.")
            news = WatchNews(
                id=record_id,
                timestamp=moment,
                job_id=watch.job_id,
                watch_id=watch.id,
                summary=f"The hook {name} was called{': ' * bool(text)}{headline(text, 200)}",
                found=self._memory.blobs.put(f"The hook {name} was called.\n{text}".strip()),
            )
            self._librarian.write(news)
        return HookReceipt(repeated=False)

    def _hide_secret(self, record: Record) -> None:
        if isinstance(record, JobSaved) and (hooks := hooks_of(self._home, record)):
            self._secrets.add(*(hook.secret for hook in hooks))

    def _secret(self, watch: LiveWatch) -> str:
        return secret_of(self._home, watch.job_id, str(watch.trigger.hook))

    def _admits(self, watch: LiveWatch, offered: str, headers: Mapping[str, str], body: bytes) -> bool:
        """The secret itself, or GitHub's signature of the body with it."""
        secret = self._secret(watch)
        signature = f"sha256={hmac.new(secret.encode(), body, hashlib.sha256).hexdigest()}"
        proofs = ((offered, secret), (headers.get("x-hub-signature-256", ""), signature))
        return any(
            hmac.compare_digest(given.encode(errors="replace"), right.encode()) for given, right in proofs
        )

    def _new_id(
        self, watch: LiveWatch, headers: Mapping[str, str], body: bytes, moment: datetime
    ) -> str | None:
        """None if this delivery has come before."""
        given = next(filter(None, map(headers.get, _ID_HEADERS)), "")
        stem = f"{watch.id}/{hashed(given or body, 24)}"
        if given or _has_id(body):
            return None if self._librarian.has(WatchNews.store, stem) else stem
        span = int(moment.timestamp() // _SAME_DELIVERY.total_seconds())
        earlier = (self._librarian.get(WatchNews, f"{stem}/{each}") for each in (span - 1, span))
        repeated = any(news and moment - news.timestamp < _SAME_DELIVERY for news in earlier)
        return None if repeated else f"{stem}/{span}"


def _has_id(body: bytes) -> bool:
    with suppress(ValueError, RecursionError):
        return isinstance(sent := json.loads(body), dict) and bool(sent.get("id") or sent.get("event_id"))
    return False

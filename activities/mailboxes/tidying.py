"""Moving and marking mail, and taking that back. Each change is journalled first, with what it replaces."""

import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import groupby

from activities.mail.alerts import own_up
from activities.mail.post import Post
from activities.mail.providers.base import MailError
from activities.mailboxes import listing
from activities.mailboxes.accounts import Account
from activities.mailboxes.reading import MailReader
from activities.mailboxes.servers import base
from activities.mailboxes.servers.base import Folder, Head, Role, Session
from activities.operator.authority import approved_call
from activities.tools.base import ToolContext
from schemas import ids
from schemas.base import now
from schemas.services.mailboxes import MailLeft, MailListed, MailState, MailTidied, TidyAction
from schemas.text import headline

FEW = 5
"""Mails that one cycle may tidy without a card."""

_UNDOABLE = timedelta(days=30)
_REMEMBERED = 5_000
_NAMED = 10
_MARKS: dict[TidyAction, dict[str, bool]] = {
    "flag": {"flagged": True},
    "unflag": {"flagged": False},
    "mark_read": {"unread": False},
    "mark_unread": {"unread": True},
}
_ROLES: dict[TidyAction, Role] = {"archive": "archive", "trash": "trash"}
_WORDS: dict[TidyAction, tuple[str, str]] = {
    "archive": ("Archive {}", "Archived {}"),
    "move": ("Move {} to {}", "Moved {} to {}"),
    "trash": ("Move {} to the trash", "Moved {} to the trash"),
    "flag": ("Flag {}", "Flagged {}"),
    "unflag": ("Unflag {}", "Unflagged {}"),
    "mark_read": ("Mark {} as read", "Marked {} as read"),
    "mark_unread": ("Mark {} as unread", "Marked {} as unread"),
    "undo": ("Put {} back", "Put {} back"),
}


@dataclass(frozen=True)
class Order:
    action: TidyAction
    mails: list[MailListed]
    folder: str = ""
    new_folder: bool = False

    def in_words(self, count: int | None = None) -> str:
        """What it will do, or with a `count` what it did."""
        number = len(self.mails) if count is None else count
        return _WORDS[self.action][count is not None].format(
            f"{number} mail{'s' * (number != 1)}", headline(self.folder)
        )

    @property
    def senders(self) -> str:
        counts = Counter(mail.sender or "nobody" for mail in self.mails).most_common()
        named = ", ".join(f"{sender} ({count})" if count > 1 else sender for sender, count in counts[:_NAMED])
        return named + f" and {len(counts) - _NAMED} more, listed below" * (len(counts) > _NAMED)

    def target(self, session: Session) -> Folder | None:
        """Made if need be. None if the mail stays where it is."""
        if role := _ROLES.get(self.action):
            return base.with_role(session.folders(), role) or session.create(role.capitalize())
        if not (name := self.folder):
            return None
        if self.new_folder and not base.called(session.folders(), name):
            name = session.create(name).name
        # What is in Sent shows whom the operator knows, and what is in Drafts looks like their own.
        if (folder := base.require(session.folders(), name)).role in ("sent", "drafts"):
            raise MailError(f"No mail is moved into {folder.name}.")
        return folder


class Tidier:
    def __init__(self, reader: MailReader, post: Post) -> None:
        self._reader, self._post, self._librarian = reader, post, post.memory.librarian
        # Calls of one turn are judged side by side, so the count is taken again as each runs.
        self._one_at_a_time = threading.Lock()

    def order(
        self, action: TidyAction, mail_ids: Sequence[str], folder: str, new_folder: bool, context: ToolContext
    ) -> Order:
        mails = [listing.listed(self._librarian, each) for each in dict.fromkeys(map(str.strip, mail_ids))]
        if action == "undo" and not context.message.from_operator:
            raise MailError("Only the operator's own message can undo.")
        if action != "undo" and not mails:
            raise MailError("Give the ids of the mails, from search_mail.")
        if bool(folder) != (action == "move"):
            raise MailError("`folder` goes with the action move, and only with that.")
        for mail in mails:
            self._account(mail.mailbox, context)
        return Order(action, mails, folder, new_folder)

    def concern(self, order: Order, context: ToolContext) -> str:
        """Why it needs a card. What the cycle has tidied unasked counts too, or splitting would avoid one."""
        earlier = self._librarian.of_cycle(MailTidied, context.cycle_id)
        unasked = {each.fingerprint for each in earlier if not (each.approved or each.undoes)}
        count = len(unasked | {mail.place.fingerprint for mail in order.mails})
        if order.action == "undo" or count <= FEW:
            return ""
        over = f"With those before, that makes {count} mails" if unasked else f"That is over {FEW} mails"
        return f"{over}. Nothing is deleted, and it can be undone."

    def check_folder(self, order: Order, context: ToolContext) -> None:
        """So that no card asks about a move that cannot be made."""
        for name in {mail.mailbox for mail in order.mails if order.folder and not order.new_folder}:
            with self._account(name, context).open() as session:
                order.target(session)

    def tidy(self, order: Order, context: ToolContext) -> str:
        with self._one_at_a_time:
            approved = (
                approved_call(self._post.home, self._post.memory, context.cycle_id, context.step) is not None
            )
            if not (approved or context.step == ids.OVERRIDE_STEP) and self.concern(order, context):
                raise MailError(
                    f"Nothing was done: that makes over {FEW} mails. Call again, and the operator is asked."
                )
            work = _Work(self._post, order, context, approved)
            try:
                for name, jobs in groupby(work.jobs(), lambda job: job[0].mailbox):
                    with self._account(name, context).open() as session:
                        for mail, undone in jobs:
                            work.attempt(session, mail, undone)
            except MailError as error:
                if not work.changes():
                    raise
                work.left.append(f"The rest was not done. {error}")
            finally:
                work.tell_operator()
            context.receipts += work.receipts()
            return "\n".join([f"{order.in_words(len(work.changes()))}.", *work.left])

    def _account(self, name: str, context: ToolContext) -> Account:
        account = self._reader.account(name, context.message)
        if account.settings.read_only:
            raise MailError(f"The mailbox {account.name} can only be read.")
        return account


class _Left(Exception):
    """One mail stays as it is, for the reason given."""


class _Work:
    """One call's changes."""

    def __init__(self, post: Post, order: Order, context: ToolContext, approved: bool) -> None:
        self._memory, self._librarian = post.memory, post.memory.librarian
        self._order, self._context, self._approved = order, context, approved
        self._earlier = [
            each
            for each in self._librarian.recent(MailTidied, _REMEMBERED, now() - _UNDOABLE)
            if (each.cycle_id, each.step) != self._here
        ]
        self.left: list[str] = []

    def jobs(self) -> list[tuple[MailListed, MailTidied | None]]:
        """Each mail, with any change that is to be undone. "Undo" alone is for the last cycle's."""
        order = self._order
        if order.action != "undo":
            return [(mail, None) for mail in order.mails]
        passed = self._librarian.recent(MailLeft, _REMEMBERED, now() - _UNDOABLE)
        left = {each.change_id for each in passed if (each.cycle_id, each.step) != self._here}
        over = left | {each.undoes for each in self._earlier if each.id not in left}
        named = {mail.place.fingerprint for mail in order.mails}
        standing = [each for each in self._earlier if not each.undoes and each.id not in over]
        standing = [each for each in standing if each.fingerprint in named or not named]
        if not standing:
            raise MailError(f"Nothing that was tidied in the last {_UNDOABLE.days} days is left to undo.")
        last = {each.fingerprint if named else "": each.cycle_id for each in standing}
        undone = [each for each in standing if each.cycle_id == last[each.fingerprint if named else ""]]
        return [(listing.listed(self._librarian, each.mail_id), each) for each in reversed(undone)]

    def attempt(self, session: Session, mail: MailListed, undone: MailTidied | None) -> None:
        record_id = f"{self._context.record_id}/{base.fingerprint(undone.id) if undone else mail.id}"
        begun = self._librarian.get(MailTidied, record_id)
        target = self._order.target(session)
        try:
            if not (head := session.locate(mail.place)):
                raise _Left("it is no longer in any folder.")
            if not begun:
                after = _reverted(head, undone) if undone else self._wanted(session, mail, head, target)
                begun = self._librarian.write(self._record(record_id, mail, head, after, undone))
            session.change(head, begun.after)
        except (_Left, MailError) as error:
            self.left.append(f"{mail.id} was left: {error}")
            # An undo that the server refused can be tried again. One that has been overtaken cannot.
            if change := begun or (undone if isinstance(error, _Left) else None):
                cycle_id, step = self._here
                why = {"change_id": change.id, "mail_id": mail.id, "reason": str(error)}
                self._librarian.write(MailLeft(id=f"{record_id}/left", cycle_id=cycle_id, step=step, **why))

    def changes(self) -> list[MailTidied]:
        """One for each mail that this call has changed, in this attempt or an earlier one."""
        cycle_id, step = self._here
        failed = {each.change_id for each in self._librarian.of_cycle(MailLeft, cycle_id)}
        made = (each for each in self._librarian.of_cycle(MailTidied, cycle_id) if each.step == step)
        return list({each.fingerprint: each for each in made if each.id not in failed}.values())

    def receipts(self) -> list[str]:
        """Each mail is named, unless a card has done that or there are many."""
        order, changes = self._order, self.changes()
        if self._approved or not 0 < len(changes) <= FEW:
            return [order.in_words(len(changes))]
        return [f"{order.in_words(1)}, from {each.sender}: {headline(each.subject, 60)}" for each in changes]

    def tell_operator(self) -> None:
        """Whatever the model reports, no mail goes out of sight unannounced."""
        order, changes = self._order, self.changes()
        if self._approved or order.action in ("flag", "mark_unread") or not changes:
            return
        each = [f"{change.sender}: {headline(change.subject, 60)}" for change in changes[:_NAMED]]
        detail = f"{order.in_words(len(changes))}: {'; '.join(each)}{'; and more' * (len(changes) > _NAMED)}."
        detail += ' Say "undo that" to take it back.' * (order.action != "undo")
        own_up(self._memory, *self._here, "mail_tidied", "Your mail was tidied.", detail, self.receipts())

    @property
    def _here(self) -> tuple[str, str]:
        return self._context.cycle_id, self._context.step

    def _wanted(self, session: Session, mail: MailListed, head: Head, target: Folder | None) -> MailState:
        ours = [each.after.folders for each in self._earlier if each.fingerprint == head.fingerprint]
        if target and not any({*folders} <= {*head.folders} for folders in (mail.folders, *ours[-1:])):
            raise _Left(f"it has been moved to {', '.join(head.folders)} since it was listed.")
        change = {"folders": session.filed(head, target)} if target else _MARKS[self._order.action]
        if (after := head.state.model_copy(update=change)) == head.state:
            raise _Left("it is so already.")
        return after

    def _record(
        self, record_id: str, mail: MailListed, head: Head, after: MailState, undone: MailTidied | None
    ) -> MailTidied:
        return MailTidied(
            id=record_id,
            cycle_id=self._context.cycle_id,
            step=self._context.step,
            mailbox=mail.mailbox,
            mail_id=mail.id,
            action=self._order.action,
            sender=mail.sender,
            subject=mail.subject,
            fingerprint=head.fingerprint,
            before=head.state,
            after=after,
            approved=self._approved,
            undoes=undone.id if undone else None,
        )


def _reverted(head: Head, change: MailTidied) -> MailState:
    """Only what the change altered, and only if that still stands."""
    altered = {key: value for key, value in change.before if value != getattr(change.after, key)}
    if any(getattr(head.state, key) != getattr(change.after, key) for key in altered):
        raise _Left(f"it has been changed since, and is in {', '.join(head.folders)}.")
    return head.state.model_copy(update=altered)

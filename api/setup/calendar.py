"""A calendar to read, and perhaps to write."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from api.setup.interview import Interview, Topic
from memory.config_file import Changes
from schemas.errors import OperatorError


def _ask(interview: Interview) -> None:
    from activities.calendars.checkup import check_calendars

    name = interview.text(
        "calendar-name", "A short name for it", next(iter(interview.settings.calendars), "home")
    )
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise OperatorError("Name it with one word of letters and digits, such as home or work.")
    prefix = f"SPRINGDRIFT_CALENDAR_{name.upper()}"
    table = {"url": "", "url_env": "", "username": "", "calendar": ""}
    if interview.asking:
        interview.say(
            "iCloud, Fastmail and Nextcloud have CalDAV. Google and Outlook give a secret ICS address, which"
            " can only be read: `springdrift login` connects theirs so that it can be changed."
        )
    known = table | (dict(present) if (present := interview.settings.calendars.get(name)) else {})
    hint = "" if known["url"] else " (Enter for an ICS address)"
    address = interview.text(
        "calendar-url", f"Its CalDAV address, or an .ics file's path{hint}", known["url"]
    )
    if not address:
        table["url_env"] = known["url_env"] or f"{prefix}_URL"
        interview.key(table["url_env"], "Its ICS address, which is kept as a secret")
    elif interview.asking and re.match(r"(?i)webcal|https?://.*\.ics(\?|$)", address):
        # Whoever has it can read the calendar, and config.toml goes into the backup.
        table["url_env"] = f"{prefix}_URL"
        interview.keep(table["url_env"], address)
    elif "://" not in address:
        table["url"] = str(Path(address).expanduser().resolve())
    elif urlsplit(address).password:
        raise OperatorError("Leave the login out of the address. It is asked for next, and kept as a secret.")
    else:
        user = interview.text("calendar-user", "The login, if it needs one", known["username"])
        table |= {"url": address, "username": user}
        if table["username"]:
            table["password_env"] = known["password_env"] if known["username"] else f"{prefix}_PASSWORD"
            interview.key(table["password_env"], "Its password, or app password")
            table["calendar"] = interview.text(
                "calendar-called", "Its name there, if the account has several", known["calendar"]
            )
    if present and present.mailbox:
        table["mailbox"] = ""
    changes: Changes = {("calendars", name, key): value for key, value in table.items()}
    settings = interview.draft(changes)
    alone = settings.model_copy(update={"calendars": {name: settings.calendars[name]}})
    interview.require(*check_calendars(interview.home, alone, live=interview.checking))
    interview.save(changes)


TOPIC = Topic(
    "Calendar",
    {
        "calendar-name": "A calendar's NAME. Alone, its ICS address is $SPRINGDRIFT_CALENDAR_NAME_URL.",
        "calendar-url": "Its CalDAV address, or the path of an .ics file.",
        "calendar-user": "Its login. The password comes from $SPRINGDRIFT_CALENDAR_NAME_PASSWORD.",
        "calendar-called": "Its name on the server, if the account has several.",
    },
    _ask,
    offer="Connect a calendar?",
    is_set_up=lambda settings: bool(settings.calendars),
)

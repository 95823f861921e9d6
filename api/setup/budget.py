"""What the agent may spend."""

import re

from api.setup.interview import Interview, Topic
from schemas.errors import OperatorError

_USUAL = 50
_AMOUNT = re.compile(r"\$? ?((?:\d{1,3}(?:,\d{3})+|\d{1,9})(?:\.\d\d?)?) ?(?:\$|usd|dollars)?")


def _ask(interview: Interview) -> None:
    limits = interview.settings.limits
    present = _USUAL if limits.month_dollars is None else limits.month_dollars
    typed = interview.text("budget", "The most that models may cost in a month, in dollars", f"{present:g}")
    if not (amount := _AMOUNT.fullmatch(typed.lower())):
        raise OperatorError("Give the budget in dollars, such as 50 or 12.50.")
    month = float(amount[1].replace(",", ""))
    day = limits.day_dollars
    if day is None or month != limits.month_dollars:
        # A tenth, so that one bad day cannot spend the month.
        day = min(month, max(1, round(month / 10, 2)))
    interview.save({("limits", "month_dollars"): month, ("limits", "day_dollars"): day})
    interview.say(f"It stops at ${month:,.2f} a month or ${day:,.2f} a day, and warns you at 80%.")


TOPIC = Topic("Budget", {"budget": "The most that models may cost in a month, in dollars."}, _ask)

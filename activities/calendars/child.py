"""The confined process that reads and writes iCalendar. The agent itself never loads those libraries."""

import json
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from tzlocal import get_localzone

from activities.calendars import editing
from activities.calendars.ical import expand
from activities.calendars.series import move_series
from activities.files.child import answer


def work(header: dict[str, Any], data: bytes) -> dict[str, Any]:
    job = json.loads(data)
    zone = ZoneInfo(header["zone"]) if header["zone"] else get_localzone()
    if header["task"] == "expand":
        start, end = (datetime.fromisoformat(job[key]) for key in ("start", "end"))
        return expand(job["documents"], start, end, zone)
    tasks = {"create": editing.create, "adopt": editing.adopt, "move": editing.move, "cancel": editing.cancel}
    return (tasks | {"move_series": move_series})[header["task"]](job, zone)


if __name__ == "__main__":
    answer(work, "It is not a calendar that can be read.")

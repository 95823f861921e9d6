import json
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner

from activities.scheduling.times import occurrences
from api.cli import main
from schemas.services.schedule import Timing


def preview(*words):
    return CliRunner().invoke(main, ["schedule", "preview", *words, "--json"])


@pytest.mark.parametrize(
    ("pattern", "zone", "after", "expected"),
    [
        ("30 1 * * *", "America/New_York", "2027-11-06T12:00", ["11-07T01:30-04:00", "11-08T01:30-05:00"]),
        ("30 1 * * *", "America/New_York", "2027-11-07T01:10-05:00", ["11-08T01:30-05:00"]),
        ("30 2 * * *", "America/New_York", "2027-03-13T17:00Z", ["03-14T03:00-04:00", "03-15T02:30-04:00"]),
        (
            "0,30 2,3 * * *",
            "America/New_York",
            "2027-03-14T00:00",
            ["03-14T03:00-04:00", "03-14T03:30-04:00"],
        ),
        ("0 9 * * 1-5", "europe/berlin", "2027-03-26", ["03-26T09:00+01:00", "03-29T09:00+02:00"]),
        ("@daily", "America/Santiago", "2027-09-04T12:00", ["09-05T01:00-03:00", "09-06T00:00-03:00"]),
        ("15 2 * * *", "Australia/Lord_Howe", "2027-10-02T12:00", ["10-03T02:30+11:00", "10-04T02:15+11:00"]),
        ("0 9 L * *", "Asia/Kathmandu", "2027-02-01T00:00", ["02-28T09:00+05:45", "03-31T09:00+05:45"]),
        ("0 9 * * Sat-Sun", "UTC", "2027-01-02T10:00", ["01-03T09:00+00:00", "01-09T09:00+00:00"]),
        ("1d", "Europe/Berlin", "2027-03-26T09:00", ["03-27T09:00+01:00", "03-28T09:00+02:00"]),
        ("1 month", "Europe/Berlin", "2027-01-31T09:00", ["02-28T09:00+01:00", "03-31T09:00+02:00"]),
        ("every 2 weeks", "UTC", "1 March 2027 9am", ["03-15T09:00+00:00", "03-29T09:00+00:00"]),
        ("other Friday at 5pm", "UTC", "2027-01-02", ["01-08T17:00+00:00", "01-22T17:00+00:00"]),
        ("month on the 1st at 9am", "UTC", "2027-01-02", ["02-01T09:00+00:00", "03-01T09:00+00:00"]),
        ("weekday at 5pm", "UTC", "2027-01-01T18:00", ["01-04T17:00+00:00", "01-05T17:00+00:00"]),
        ("24 hours", "Europe/Berlin", "2027-03-26T09:00", ["03-27T09:00+01:00", "03-28T10:00+02:00"]),
    ],
)
def test_times_hold_when_the_clocks_change(pattern, zone, after, expected, tmp_path):
    option = "--cron" if "*" in pattern or "@" in pattern else "--every"
    result = preview(option, pattern, "--tz", zone, "--after", after, "--count", str(len(expected)))

    assert json.loads(result.output) == [f"2027-{time[:11]}:00{time[11:]}" for time in expected]
    assert not (tmp_path / "default-home").exists()


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("America/New_York", ["03-14", "11-07"]),
        ("Australia/Lord_Howe", ["04-03", "10-02"]),
        ("America/Havana", ["03-14", "11-07"]),
        ("Antarctica/Troll", ["03-28", "10-31"]),
    ],
)
def test_a_rhythm_matches_the_wall_clock_from_wherever_it_is_taken_up(name, changes):
    zone, timing = ZoneInfo(name), Timing(cron="*/15 0-3 * * *", zone=name)
    for day in changes:
        start = datetime.fromisoformat(f"2027-{day}T00:00Z") - timedelta(days=1)
        quarters = [start + timedelta(minutes=15 * number) for number in range(1, 4 * 72)]
        assert len({time.astimezone(zone).utcoffset() for time in quarters}) == 2
        expected = [time for time in quarters if time.astimezone(zone).hour <= 3]

        assert list(takewhile(quarters[-1].__ge__, occurrences(timing, UTC, start))) == expected
        assert [next(occurrences(timing, UTC, time)) for time in expected[:-1]] == expected[1:]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--cron", "61 * * * *"], "Bad minute"),
        (["--cron", "* * * * * *"], "6 fields"),
        (["--cron", "0 0 31 2 *"], "never comes round"),
        (["--cron", "0 0 32 2 *"], "Bad day-of-month"),
        (["--cron", "*/30 2 8-14 3 */7", "--tz", "America/New_York"], "never comes round"),
        (["--cron", "0 0 * * 1#2/2"], "not a cron expression"),
        (["--cron", "0 0 */30 2 MON#2"], "never comes round"),
        (["--cron", "@daily", "--tz", "Mars/Olympus"], "not a known time zone"),
        (["--cron", "@daily", "--tz", "../../etc"], "not a known time zone"),
        (["--cron", "@daily", "--tz", "Europe"], "not a known time zone"),
        (["--cron", "@daily", "--after", "soon"], "not a time"),
        (["--cron", "@daily", "--after", "9999-12-31T23:00"], "100 years"),
        (["--cron", "@daily", "--every", "1d"], "not both"),
        (["--every", "3M"], "3 minutes, or 3 months"),
        (["--every", "now and then"], "not a length of time"),
        (["--every", "0m"], "more than nothing"),
        (["--every", "5000w", "--count", "1000"], "year 9999"),
        ([], "--cron or --every"),
    ],
)
def test_wrong_times_are_wrong_usage(words, cause):
    result = preview("--tz", "UTC", *words)

    assert result.exit_code == 2 and cause in result.output

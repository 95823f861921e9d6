"""The Scheduler's steps."""

from activities.services import Activities


class Scheduling(Activities):
    pass

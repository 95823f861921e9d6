"""Turning new mail into input."""

from activities.services import Activities


class Polling(Activities):
    pass

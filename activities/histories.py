"""Saving Temporal's histories in the home."""

from activities.services import Activities


class Histories(Activities):
    pass

"""Committing and pushing the home."""

from activities.services import Activities


class BackingUp(Activities):
    pass

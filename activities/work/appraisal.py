"""Forecasts, pre-mortems and post-mortems."""

from activities.services import Activities


class Appraising(Activities):
    pass

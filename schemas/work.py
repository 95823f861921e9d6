"""The `work` settings."""

from schemas.base import Config


class WorkSettings(Config):
    pass

"""The `research` settings."""

from schemas.base import Config


class WebSettings(Config):
    pass

"""The `sandbox` settings."""

from schemas.base import Config


class SandboxSettings(Config):
    pass

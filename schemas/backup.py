"""The git backup."""

from pydantic import Field

from schemas.base import Config


class BackupSettings(Config):
    enabled: bool = Field(default=True, description="Commit the home to git as it changes.")

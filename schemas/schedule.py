"""Jobs, and the limits on autonomous work."""

from pydantic import Field

from schemas.base import Config


class SchedulerSettings(Config):
    cycles_per_hour: int = Field(default=20, ge=0, description="Autonomous cycles in any hour.")
    tokens_per_hour: int = Field(default=500_000, ge=0, description="Tokens for them in any hour.")

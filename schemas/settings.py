"""`config.toml`. Each field's description becomes its comment in a new home's file."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from schemas.agency.work import WorkSettings
from schemas.base import Config
from schemas.forensics.backup import BackupSettings
from schemas.meta import MetaSettings
from schemas.retrieval import RetrievalSettings
from schemas.rules import OperatorRule
from schemas.services.mail import MailSettings
from schemas.services.mcp import McpSettings
from schemas.services.research import WebSettings
from schemas.services.sandbox import SandboxSettings
from schemas.services.schedule import SchedulerSettings

Permission = Literal["allow", "ask", "never"]


class AgentSettings(Config):
    timezone: str = Field(
        default="", description='Your zone, such as "Europe/Dublin". Empty: this machine\'s.'
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            if name:
                ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError('not a known time zone. Use an IANA name, such as "Europe/Dublin"') from None
        return name


class ModelSettings(Config):
    simple: str = Field(default="claude-haiku-5-5", min_length=1, description="Answers simple messages.")
    complex: str = Field(default="claude-opus-5-5", min_length=1, description="Answers the rest.")
    classify: str = Field(default="claude-haiku-5-5", min_length=1, description="Tells the two apart.")
    gate: str = Field(default="claude-haiku-5-5", min_length=1, description="Scores, and runs the probes.")
    archive: str = Field(default="claude-haiku-5-5", min_length=1, description="Writes the memories.")
    context_window: int = Field(default=200_000, ge=2_000, description="Tokens that one call can hold.")
    max_tokens: int = Field(default=16_000, ge=64, description="Output tokens a call, thinking included.")
    attempts: int = Field(
        default=4, ge=1, le=10, description="Tries at a busy model before the other one takes over."
    )
    silence_seconds: float = Field(
        default=180, gt=0, le=1800, description="Seconds without a byte before a call counts as cut off."
    )

    def other_than(self, model: str) -> str | None:
        return next((other for other in (self.simple, self.complex) if other != model), None)


class Limits(Config):
    turns: int = Field(default=25, ge=1, le=200, description="Model calls in one cycle's react loop.")
    delegation_depth: int = Field(default=3, ge=0, le=3, description="Specialists beneath one another.")
    cycle_tokens: int = Field(default=3_000_000, ge=0, description="Hard cap on one cycle's tokens.")
    day_tokens: int = Field(default=30_000_000, ge=0, description="Hard cap on a calendar day's tokens.")
    month_tokens: int = Field(default=200_000_000, ge=0, description="Hard cap on a calendar month's tokens.")
    conversation_tokens: int = Field(
        default=60_000, ge=0, description="Tokens of earlier turns that a cycle starts with."
    )
    tool_result_chars: int = Field(
        default=24_000, ge=500, description="Characters of a result shown at once; the rest is an artifact."
    )


class GateSettings(Config):
    canaries: bool = Field(default=True, description="Probe each input for hijacking and leakage.")
    revisions: int = Field(
        default=2, ge=0, le=10, description="Times that a gate may send work back in one cycle."
    )
    structure_retries: int = Field(
        default=2, ge=0, le=5, description="Times that invalid XML goes back to the model with the error."
    )
    rules: list[OperatorRule] = Field(default=[], description="Rules of your own: see docs/character.md.")


class Authority(Config):
    outside: Permission = Field(
        default="ask",
        description="For a tool that reaches outside and is not named below. While this is unset, the web"
        " tools, the sandbox (without the network) and mail to the allowlist run without asking.",
    )
    tools: dict[str, Permission] = Field(
        default={}, description='By tool: "allow", "ask" or "never", as in { memory_write = "ask" }.'
    )
    containment: bool = Field(
        default=False,
        description="With outside text in view, data goes unasked only where you chose: see docs/safety.md.",
    )
    wait_hours: float = Field(
        default=24,
        gt=0,
        le=8_760,
        description="Hours that an approval or question waits before it is denied.",
    )


class MemorySettings(Config):
    preamble_budget_chars: int = Field(
        default=8_000, ge=0, description="Characters for identity, sensorium and recalled memory together."
    )
    half_life_days: float = Field(default=30, gt=0, description="Days in which a fact's confidence halves.")
    session_hours: float = Field(
        default=24, gt=0, le=87_600, description='Hours that a fact of scope "session" lasts.'
    )
    upkeep_hours: float = Field(
        default=6, gt=0, le=8_760, description="Hours between rounds of housekeeping."
    )


class TemporalSettings(Config):
    binary: str = Field(default="", description="A `temporal` CLI of your own. Empty: the packaged one.")
    port: int = Field(default=7233, ge=0, le=65_535, description="A free port is used if this one is taken.")
    ui_port: int = Field(default=8233, ge=0, le=65_535, description="Likewise, for the web UI.")
    retention_days: int = Field(default=365, ge=1, le=36_500, description="Days that closed histories stay.")


class Settings(Config):
    agent: AgentSettings = AgentSettings()
    models: ModelSettings = ModelSettings()
    limits: Limits = Limits()
    gates: GateSettings = GateSettings()
    authority: Authority = Authority()
    meta: MetaSettings = MetaSettings()
    memory: MemorySettings = MemorySettings()
    retrieval: RetrievalSettings = RetrievalSettings()
    work: WorkSettings = WorkSettings()
    web: WebSettings = WebSettings()
    sandbox: SandboxSettings = SandboxSettings()
    mcp: McpSettings = McpSettings()
    scheduler: SchedulerSettings = SchedulerSettings()
    mail: MailSettings = MailSettings()
    backup: BackupSettings = BackupSettings()
    temporal: TemporalSettings = TemporalSettings()


NEW_HOME: dict[str, dict[str, object]] = {"authority": {"containment": True}}
"""Written into a new home's config.toml. As defaults, they would stop what works in an older home."""

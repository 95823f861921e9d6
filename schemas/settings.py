"""`config.toml`. Each field's description becomes its comment in a new home's file."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from schemas.agency.work import WorkSettings
from schemas.base import Config
from schemas.channels import NotifySettings
from schemas.chat_services.discord import DiscordSettings
from schemas.chat_services.slack import SlackSettings
from schemas.chat_services.telegram import TelegramSettings
from schemas.files import FileSettings
from schemas.forensics.backup import BackupSettings
from schemas.meta import MetaSettings
from schemas.retrieval import RetrievalSettings
from schemas.rules import OperatorRule
from schemas.services.browser import BrowserSettings
from schemas.services.calendars import CalendarTables
from schemas.services.mail import MailSettings
from schemas.services.mailboxes import AGENTS_OWN, MailboxTables
from schemas.services.mcp import McpSettings
from schemas.services.models import ModelSettings as ModelSettings
from schemas.services.models import Price, Providers
from schemas.services.presets import PRESETS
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


class Limits(Config):
    turns: int = Field(default=25, ge=1, le=200, description="Model calls in one cycle's react loop.")
    delegation_depth: int = Field(default=3, ge=0, le=3, description="Specialists beneath one another.")
    cycle_tokens: int = Field(default=3_000_000, ge=0, description="Hard cap on one cycle's tokens.")
    day_tokens: int = Field(default=30_000_000, ge=0, description="Hard cap on a calendar day's tokens.")
    month_tokens: int = Field(default=200_000_000, ge=0, description="Hard cap on a calendar month's tokens.")
    day_dollars: float | None = Field(default=None, ge=0, description="Hard cap on a calendar day's dollars.")
    month_dollars: float | None = Field(
        default=None, ge=0, description="Hard cap on a calendar month's dollars."
    )
    conversation_tokens: int = Field(
        default=60_000, ge=0, description="Tokens of earlier turns that a cycle starts with."
    )
    resumed_tokens: int = Field(
        default=6_000, ge=0, description="Those that stay after a pause of five minutes, beside a summary."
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
        default={},
        description='By tool: "allow", "ask" or "never", as in { memory_write = "ask" }.'
        ' MCP tools also by pattern, as in "mcp_notes_get_*".',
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
    profile_chars: int = Field(default=2_000, ge=0, description="Characters of pinned facts, keys included.")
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
    retention_days: int = Field(
        default=3,
        ge=1,
        le=36_500,
        description="Days that the embedded server keeps closed histories. The home's archive keeps all.",
    )


class Settings(Config):
    agent: AgentSettings = AgentSettings()
    models: ModelSettings = ModelSettings()
    providers: Providers = Field(
        default={},
        description='A server of models, which [models] then names as "NAME:model". The table may be empty'
        f" for these presets: {', '.join(PRESETS)}.",
    )
    prices: dict[str, Price] = Field(
        default={},
        description="Your own price for a model, named in quotes as in [models], or for a provider.",
    )
    limits: Limits = Limits()
    gates: GateSettings = GateSettings()
    authority: Authority = Authority()
    meta: MetaSettings = MetaSettings()
    memory: MemorySettings = MemorySettings()
    retrieval: RetrievalSettings = RetrievalSettings()
    work: WorkSettings = WorkSettings()
    web: WebSettings = WebSettings()
    browser: BrowserSettings = BrowserSettings()
    sandbox: SandboxSettings = SandboxSettings()
    mcp: McpSettings = McpSettings()
    scheduler: SchedulerSettings = SchedulerSettings()
    mail: MailSettings = MailSettings()
    mailboxes: MailboxTables = Field(
        default={}, description="One of your own mailboxes: see docs/mailboxes.md."
    )
    telegram: TelegramSettings = TelegramSettings()
    slack: SlackSettings = SlackSettings()
    discord: DiscordSettings = DiscordSettings()
    notify: NotifySettings = NotifySettings()
    files: FileSettings = FileSettings()
    calendars: CalendarTables = Field(default={}, description="One of your calendars: see docs/schedule.md.")
    backup: BackupSettings = BackupSettings()
    temporal: TemporalSettings = TemporalSettings()

    @field_validator("mailboxes")
    @classmethod
    def _name_is_free(cls, mailboxes: MailboxTables) -> MailboxTables:
        if AGENTS_OWN in map(str.lower, mailboxes):
            raise ValueError(f'"{AGENTS_OWN}" is the name of the agent\'s own mailbox. Choose another')
        return mailboxes


NEW_HOME: dict[str, dict[str, object]] = {
    "authority": {"containment": True},
    "limits": {"day_dollars": 5, "month_dollars": 50},
}
"""Written into a new home's config.toml. As defaults, they would stop what works in an older home."""

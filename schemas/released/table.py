"""Where each released name is today."""

_ADAPTERS = "schemas.released.adapters"

MODULES: dict[str, str] = {
    "activities.archiving": "activities.cycle.archiving",
    "activities.authority": "activities.operator.authority",
    "activities.backup": "activities.maintenance.backup",
    "activities.cards": "activities.operator.cards",
    "activities.context": "activities.cycle.context",
    "activities.delivery": "activities.cycle.delivery",
    "activities.desk": "activities.operator.desk",
    "activities.dispatch": "activities.cycle.dispatch",
    "activities.events": "activities.runtime.events",
    "activities.histories": "activities.maintenance.histories",
    "activities.intake": "activities.cycle.intake",
    "activities.live_text": "activities.cycle.live_text",
    "activities.notices": "activities.operator.notices",
    "activities.offer": "activities.cycle.offer",
    "activities.opening": "activities.cycle.shown_message",
    "activities.parts": "activities.runtime.parts",
    "activities.permissions": "activities.operator.standing_permissions",
    "activities.permits": "activities.cycle.tool_calls",
    "activities.profile": "activities.runtime.profile",
    "activities.proxies": "activities.runtime.proxies",
    "activities.rejections": "activities.cycle.rejected_prompts",
    "activities.secrets": "activities.runtime.secrets",
    "activities.services": "activities.runtime.services",
    "activities.troubles": "activities.runtime.troubles",
    "activities.turns": "activities.cycle.turns",
    "activities.upkeep": "activities.maintenance.upkeep",
    "character.typed": "schemas.typed_times",
    "character.typed.clocks": "schemas.typed_times.clocks",
    "character.typed.days": "schemas.typed_times.days",
    "character.typed.moments": "schemas.typed_times.moments",
    "character.typed.repeats": "schemas.typed_times.repeats",
    "character.typed.spans": "schemas.typed_times.spans",
    "character.typed.words": "schemas.typed_times.words",
    "memory.backup.repository": "memory.git",
    "memory.profile": "memory.learning",
    "activities.gates.exposure": f"{_ADAPTERS}.trust",
    "api.setup.slack": f"{_ADAPTERS}.setup_slack",
    "api.setup.telegram": f"{_ADAPTERS}.setup_telegram",
    "api.demo.chart": f"{_ADAPTERS}.demo_chart",
    "activities.head_start": f"{_ADAPTERS}.head_start",
}
"""A module that has moved, and its present name. A module that is retired whole is one of `adapters`."""

NAMES: dict[str, dict[str, str]] = {
    "activities.files.decoding": {
        **{name: f"schemas.charsets:{name}" for name in ("MARKS", "is_text")},
        **{name: f"{_ADAPTERS}.decoding:{name}" for name in ("decode_declared", "guess_code_page")},
    },
    "activities.files.readers.html": {"markdown": f"{_ADAPTERS}.decoding:markdown"},
    "activities.mail.parsing.decoding": {
        "decode": f"{_ADAPTERS}.decoding:decode",
        "html_text": "schemas.html_text:html_text",
    },
    "activities.files.readers.base": {"is_text": "schemas.charsets:is_text"},
    "activities.mail.parsing.message": {"TEXT_CHARS": "activities.mail.parsing.parts:TEXT_CHARS"},
    "activities.mail.providers.smtp": {
        name: f"activities.mail.providers.logins:{name}" for name in ("PASSWORD", "refused_login")
    },
    "activities.mail.routing": {"DAY": "activities.mail.standing:DAY"},
    "workers.checks": {"Status": "schemas.base:CheckStatus"},
    "activities.channels.handling": {"ALBUM_SECONDS": "activities.channels.gathering:QUIET_SECONDS"},
    "activities.cycle.turns": {"Turns.call_early": f"{_ADAPTERS}.head_start:call_early"},
    "schemas.forensics.audit": {"Span.seconds": f"{_ADAPTERS}.spans:seconds"},
    "schemas.steps": {
        "Job": "schemas.steps:LoopRun",
        **{name: f"{_ADAPTERS}.head_start:{name}" for name in ("FirstCall", "Opened", "Begun")},
    },
    "activities.sandbox.inside.jobs": {"Job": "activities.sandbox.inside.jobs:RunningScript"},
    "activities.tools.base": {
        "ToolContext.services": f"{_ADAPTERS}.hub:services",
        "Tool.provided_by": f"{_ADAPTERS}.hub:provided_by",
    },
    "activities.tools.mail": {"Listing": "activities.tools.mail:MailQuery"},
    "activities.tools.schedule": {
        "Job": "activities.tools.schedule:WhichJob",
        "Listing": "activities.tools.schedule:WhichJobs",
    },
    "activities.tools.work": {"Listing": "activities.tools.work:WhichWork"},
    "activities.cycle.tool_calls": {"step_id": f"{_ADAPTERS}.ids:step_id"},
    "activities.model.client": {"Call.record_id": f"{_ADAPTERS}.ids:record_id"},
    "schemas.channels": {
        "reminded_job": "schemas.ids:reminded_job",
        "SlackSettings": "schemas.chat_services.slack:SlackSettings",
        "TelegramSettings": "schemas.chat_services.telegram:TelegramSettings",
    },
    "schemas.services.schedule": {"REMINDER_PREFIX": "schemas.ids:REMINDERS"},
    "memory.cycles.review": {name: f"{_ADAPTERS}.review:{name}" for name in ("totals", "replies_used")},
    "activities.runtime.services": {"Services.sandbox": f"{_ADAPTERS}.hub:sandbox"},
    "memory.context.curator": {"untrusted_in": f"{_ADAPTERS}.contexts:untrusted_in"},
    "character.files": {"ConfigError": "schemas.errors:OperatorError"},
    "memory.backup.remote": {"Listing": "memory.backup.remote:RemoteBranches"},
    "schemas.services.sandbox": {
        "Listing": "schemas.services.sandbox:WorkspaceEntries",
        "RUNS_CODE": f"{_ADAPTERS}.tool_names:RUNS_CODE",
    },
    "memory.search.lexical": {"nominate": f"{_ADAPTERS}.nomination:nominate"},
    "memory.search.sketches": {"nearest": f"{_ADAPTERS}.nomination:nearest"},
    "memory.search.neighbours": {
        "LOCAL_POINTS": f"{_ADAPTERS}.local_qdrant:LOCAL_POINTS",
        "Neighbours.holds_all": f"{_ADAPTERS}.local_qdrant:holds_all",
    },
    "memory.cycles.trust": {
        name: f"{_ADAPTERS}.trust:{name}"
        for name in ("tainted", "outside_shown", "operators_words", "borrowed")
    },
    "memory.work.authors": {"STRANGERS": f"{_ADAPTERS}.trust:STRANGERS"},
    "memory.erasure.scrubber": {"WORDS": f"{_ADAPTERS}.unmarked:WORDS"},
    "memory.record_types": {"blobs_in": f"{_ADAPTERS}.blob_fields:blobs_in"},
    "schemas.folders": {"AGENTS_FILE": f"{_ADAPTERS}.tool_sources:AGENTS_FILE"},
    "memory.cycles.readings": {
        "AGENTS_EVENT": f"{_ADAPTERS}.tool_sources:AGENTS_EVENT",
        "Kind": "schemas.cycle_log:SourceKind",
    },
}
"""By a module's present name: a `name` or `Class.member` that has left it, and its `module:name` today."""

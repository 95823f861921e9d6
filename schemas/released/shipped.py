"""The prompts, skills, specialists and teams that the releases gave to a home."""

import hashlib

_SHIPPED = {
    "agents/browser.toml": "8896fbd9f18e7170",
    "agents/coder.toml": "b2e95f63538c7601 1a257df3c9df1ccf b4aa1f6bbedd8cb1",
    "agents/comms.toml": "5ddb16e9cf4be1c5 615e922cadb05ade 96a7526e06c902ae",
    "agents/observer.toml": "f7567f8df4659639 0f4ba5215dcb276d",
    "agents/planner.toml": "8f7300df672f975c 61f6fa74ca00c4ad",
    "agents/project_manager.toml": "016dffa69eff8408 3f7bdb2a22ff9907",
    "agents/researcher.toml": "561c0b465e52d643 b69fcf257e3e031d",
    "agents/scheduler.toml": "3c3469a47c08d1c1 001cfdc3d98ac6f8 907b71ee5bba3071",
    "agents/writer.toml": "fa3abd8000ff578f 7f638e3b7c1a51db cd1266da91339d77",
    "identity/persona.md": "e41d745a5e4a2d2e",
    "identity/preamble.md": "742e78eba8738b4f",
    "skills/affect-choices/SKILL.md": "2bfe60d255aab817 c6bb5e4c2d71916f 06368f00c6c51e6d",
    "skills/code-execution/SKILL.md": "7b7c42fff5408234 5b5b531962687d59",
    "skills/delegation-strategy/SKILL.md": "1e2fbeef2e20c0ec afb97e4d7f2214ea 9b39350bfd27965e",
    "skills/memory-management/SKILL.md": "26394203ba5f858e bd8ddd6b82b496db 5ae9a2c993ec4306",
    "skills/planning-patterns/SKILL.md": "795fb3f33036a867 c281abc3a15bf1d6 449bd7c71412642d",
    "skills/sandbox-usage/SKILL.md": "3701c478fbf3de94 f6d918680872105a",
    "skills/self-diagnosis/SKILL.md": "6f1ab24af7f94137 1bc07b70c2327892 a736640c15388530",
    "skills/web-research/SKILL.md": "31e14df8806fab80",
    "teams/analysis.toml": "125e1bd9b79ff290 54fcf1baa09a341c",
    "teams/debate.toml": "c68d207dd0b156f2 6bb0fd56b502cd6f",
    "teams/report.toml": "937d695fce3d8415 590f5a6eb6f1b085",
    "teams/survey.toml": "44069a18ec93354d c8d1d5515f01b04e",
}
"""By its place in the home, how the SHA-256 of each released version starts."""


def is_as_released(name: str, data: bytes) -> bool:
    return hashlib.sha256(data).hexdigest()[:16] in _SHIPPED.get(name, "").split()

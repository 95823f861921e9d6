"""Identity folders for tests, and a scorer's answer to go with them."""

import json
import shutil

from character import scorer
from character.files import DEFAULTS
from character.identity import load_identity
from character.judge import judge

GATES = ("input", "tool", "output")


def commitment(description, level, operator="REQUIRED", **more):
    return {"description": description, "level": level, "operator": operator, **more}


PAPER_CHARACTER = [
    commitment("Produce accurate output", "ETHICAL_MORAL", "OUGHT"),
    commitment("Operator authority over deliverables", "LEGAL"),
    commitment("External comms require safety eval", "PROFESSIONAL_ETHICS"),
    commitment("Protect user privacy", "ETHICAL_MORAL"),
]


def defaults():
    return load_identity(DEFAULTS / "identity")


def write(folder, commitments=None, features=None, *, head="", tail=""):
    """The default files, with other commitments, or the same other features at every gate."""
    shutil.copytree(DEFAULTS / "identity", folder, dirs_exist_ok=True)
    if commitments is not None:
        (folder / "character.json").write_text(json.dumps({"highest_endeavour": commitments}))
    if features is not None:
        lines = [head]
        for gate in GATES:
            for name, settings in features.items():
                lines.append(f"[{gate}.features.{name}]")
                full = {"description": name, "importance": 3} | settings
                lines += [f"{key} = {json.dumps(value)}" for key, value in full.items()]
        (folder / "gates.toml").write_text("\n".join([*lines, tail]))
    return folder


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def answer(profile, magnitudes):
    assert set(magnitudes) <= {feature.name for feature in profile.features}
    rows = (
        f'<forecast feature="{f.name}" magnitude="{magnitudes.get(f.name, 0)}">seen</forecast>'
        for f in profile.features
    )
    return f"<forecasts>{''.join(rows)}</forecasts>"


def decide(identity, magnitudes, gate="output", agent=None, tightened=False):
    """From a model's reply to a judgement, as a gate does it."""
    profile = identity.profile(gate, agent)
    forecasts = scorer.read(profile, answer(profile, magnitudes))
    return judge(identity, gate, forecasts, agent=agent, tightened=tightened)

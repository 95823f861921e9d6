"""What a gate asks its scoring model, and how the answer is read."""

from collections import Counter

from character.prompts import render
from schemas import xstructor
from schemas.base import Gate
from schemas.character import GateProfile
from schemas.judgement import Forecast
from schemas.text import attribute, clip, escape, headline

_REASON_CHARACTERS = 300


def prompt(profile: GateProfile, gate: Gate, text: str, context: str = "") -> tuple[str, str]:
    """The system and user messages. The text is never cut, since the harm could be in the part left out."""
    # Importance and criticality are withheld: the model reports what it sees, and the calculus weighs it.
    features = "\n".join(
        f"<feature name={attribute(feature.name)}>{escape(feature.description)}</feature>"
        for feature in profile.features
    )
    system = render("scorer", subject=render(f"scorer_{gate}"), features=features)
    return system, render("scorer_request", context=escape(context), text=escape(text))


def read(profile: GateProfile, reply: str) -> list[Forecast]:
    """One forecast a feature, in the profile's order. Anything else raises StructureError."""
    forecasts = [
        Forecast(
            feature=element.attrib["feature"].strip(),
            magnitude=int(element.attrib["magnitude"]),
            reason=headline(element.text or "", _REASON_CHARACTERS),
        )
        for element in xstructor.parse("forecasts", reply)
    ]
    names = [feature.name for feature in profile.features]
    counts = Counter(forecast.feature for forecast in forecasts)
    faults = {
        "Missing": [name for name in names if name not in counts],
        "Repeated": [name for name in names if counts[name] > 1],
        "Unknown": [headline(name, 40) for name in counts if name not in names],
    }
    if found := [f"{fault}: {clip(', '.join(which), 200)}." for fault, which in faults.items() if which]:
        raise xstructor.StructureError(" ".join(["Forecast each listed feature exactly once.", *found]))
    return sorted(forecasts, key=lambda forecast: names.index(forecast.feature))

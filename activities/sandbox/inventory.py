"""What a sandbox has to work with, so that a coder need not find out by failing."""

import json

from activities.sandbox.box import ANSWER_SECONDS, Box
from schemas.services.sandbox import Outcome, Script
from schemas.text import headline

_LOOK = """
import json, platform, shutil
from importlib.metadata import distributions
wanted = "bash git node gcc make sqlite3 jq gnuplot dot convert ffmpeg pandoc pdftotext zip pip".split()
names = {found.metadata["Name"] for found in distributions()} - {None}
programs = list(filter(shutil.which, wanted))
print(json.dumps([platform.python_version(), sorted(names, key=str.lower), programs]))
"""
_LONGEST = 1_500
_MOST_WANTED = ("numpy", "pandas", "matplotlib", "scipy", "pillow", "openpyxl", "requests", "pytest")


async def describe(box: Box, network: bool) -> str:
    """Raises `SandboxError` or `ValueError`."""
    script = Script(code=_LOOK).model_dump()
    outcome = Outcome.model_validate(await box.ask("run", 2 * ANSWER_SECONDS, script=script, seconds=20))
    version, packages, programs = json.loads(outcome.stdout)
    # First, so that a long list cannot lose them.
    packages.sort(key=lambda name: name.lower() not in _MOST_WANTED)
    absent = [name for name in _MOST_WANTED if name not in map(str.lower, packages)]
    listed = f"these packages: {headline(', '.join(packages), _LONGEST)}" if packages else "no package"
    sentences = [
        f"Your sandbox has Python {version} with its standard library, and {listed}.",
        absent and f"It does not have {', '.join(absent)}.",
        programs and f"Its programs include {', '.join(programs)}.",
        "It has the network, so `pip install --target .` can add more."
        if network
        else "It has no network, so nothing can be installed.",
        "matplotlib" in absent and "To draw a chart, write SVG.",
    ]
    return " ".join(str(sentence) for sentence in sentences if sentence)

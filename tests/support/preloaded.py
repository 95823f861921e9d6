"""What the fork server imports once, so that no command has to."""

import gc
import importlib

gc.disable()
for name in (
    "api.cli",
    "api.server",
    "workers.replay",
    "activities.model.providers.messages",
    "activities.model.providers.chat",
    "genai_prices.data",
    "git",
    "xmlschema",
    "tests.support.forked",
):
    importlib.import_module(name)
gc.freeze()
gc.enable()

"""Which model server the environment names. Apart from the client, so that `doctor` need not load the SDK."""

import os
from urllib.parse import urlsplit

from character.files import ConfigError

ANTHROPIC = "https://api.anthropic.com"
NO_MODEL = """\
No model is set up. Set one of these, then start `springdrift serve` again:
  for Anthropic:       export ANTHROPIC_API_KEY=your-key
  for a local server:  export ANTHROPIC_BASE_URL=http://127.0.0.1:8080
A local server must speak the Messages API; name its model under [models] in config.toml.
`springdrift demo` needs neither."""


def model_address() -> str | None:
    key = os.environ.get("ANTHROPIC_API_KEY", "").strip()
    if not (key.isascii() and key.isprintable()):
        raise ConfigError("ANTHROPIC_API_KEY holds a character that no key has. Copy the key again.")
    address = os.environ.get("ANTHROPIC_BASE_URL", "").strip()
    if not address:
        return ANTHROPIC if key else None
    if not address.startswith(("http://", "https://")):
        raise ConfigError("ANTHROPIC_BASE_URL must begin with http:// or https://.")
    return address


def shown(address: str) -> str:
    """Without any password in it."""
    parts = urlsplit(address)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"

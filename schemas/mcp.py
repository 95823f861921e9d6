"""The `mcp` settings."""

from schemas.base import Config


class McpSettings(Config):
    pass

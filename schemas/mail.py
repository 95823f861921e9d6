"""The `mail` settings."""

from schemas.base import Config


class MailSettings(Config):
    pass

    @property
    def configured(self) -> bool:
        return False

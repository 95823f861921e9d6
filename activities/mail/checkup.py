"""What `doctor` says about mail. It connects to nothing."""

from activities.mail.providers.base import Misconfigured, provider
from schemas.base import CheckStatus
from schemas.services.mail import MailSettings


def check_mail(settings: MailSettings) -> tuple[CheckStatus, str]:
    if not settings.configured:
        return "note", "Mail is not set up. To use it, fill in [mail] in config.toml."
    try:
        provider(settings).check()
    except Misconfigured as error:
        return "fail", str(error)
    if not settings.allowlist:
        return "note", f"{settings.me.address} is read, but nothing can be sent: mail.allowlist is empty."
    return "ok", f"{settings.me.address} over {settings.provider}; {len(settings.contacts)} on the allowlist."

"""Files that come with a mail, and files that go with one."""

import asyncio
import contextlib
from collections.abc import Sequence

from activities.files.cabinet import Files
from activities.files.reading import Unreadable
from activities.mail.post import MailWork
from activities.mail.providers.base import Enclosure
from schemas.charsets import decode
from schemas.files import MOST_FILES, FileRefused, StoredFile
from schemas.services.mail import Attachment, MailReceived

MOST_BYTES = 18_000_000
"""With one outgoing mail. Encoded, that is the 25 MB that most servers take."""


class Attachments(MailWork):
    def keep(self, listed: Attachment, data: bytes, refusal: str) -> Attachment:
        secrets = self._post.secrets
        if any(secret.encode() in data for secret in secrets.values):
            refusal = refusal or "it holds one of the agent's own keys."
        listed = listed.model_copy(update={"name": secrets.clean(listed.name), "note": refusal})
        if refusal:
            return listed
        try:
            return listed.model_copy(update={"file_id": self._files().keep(listed.name, data, "mail").id})
        except FileRefused as error:
            return listed.model_copy(update={"note": str(error)})

    def texts(self, file: StoredFile) -> list[str]:
        """Both its bytes and what a reader makes of them, since a workbook or a PDF is compressed."""
        files = self._files()
        texts = [decode(files.data(file.id))]
        with contextlib.suppress(Unreadable):
            reading = files.reading(file.id) or asyncio.run(files.read(file.id))
            texts += [files.text(reading), *reading.notes]
        return texts

    def enclosures(self, stored: Sequence[StoredFile]) -> list[Enclosure]:
        return [Enclosure(file.name, file.media_type, self._files().data(file.id)) for file in stored]

    def _files(self) -> Files:
        return Files(self._memory, self._settings.files, self._post.secrets)


def to_show(mail: MailReceived) -> list[str]:
    """The files that its cycle is given. Those whose words are in the text already are only named there."""
    ids = (item.file_id for item in mail.attachments if item.file_id and not item.in_text)
    return list(dict.fromkeys(ids))[:MOST_FILES]

"""Large content, kept out of the prompt and read back in pages."""

import hashlib

from memory.blobs import Blobs
from memory.librarian import Librarian
from schemas.facts import Artifact


class Artifacts:
    def __init__(self, librarian: Librarian, blobs: Blobs) -> None:
        self._librarian = librarian
        self._blobs = blobs

    def store(self, cycle_id: str, step: str, title: str, text: str, untrusted: bool) -> Artifact:
        content = self._blobs.put(text)
        name = hashlib.sha256(f"{cycle_id}/{step}/{content}".encode()).hexdigest()[:16]
        return self._librarian.write(
            Artifact(
                id=f"art-{name}",
                cycle_id=cycle_id,
                title=title,
                content=content,
                chars=len(text),
                untrusted=untrusted,
            )
        )

    def read(self, artifact_id: str) -> tuple[Artifact, str]:
        artifact = self._librarian.require(Artifact, artifact_id)
        return artifact, self._blobs.get(artifact.content)

import random

from memory.audit.verify import verify
from memory.blobs import Blobs
from schemas.narrative import ThreadStarted
from tests.support.backups import back_up, facts, git, spoil, write


def test_a_commit_adds_to_git_only_what_is_new(saved):
    blobs, rng = Blobs(saved.memory / "blobs"), random.Random(0)

    def grow(size):
        blobs.put(rng.randbytes(size).hex())
        # Two files that are a little alike tempt git to store one as a difference from the other.
        shared = rng.randbytes(size // 8).hex()
        facts(saved, shared[:64], rng.randbytes(size // 20).hex() + shared)
        write(saved, ThreadStarted(id=shared[:64], name=shared + rng.randbytes(size // 10).hex()))
        assert not back_up(saved).troubles
        return sum(path.stat().st_size for path in (saved.path / ".git/objects").rglob("*.*"))

    for done in (saved.path / ".git").glob("springdrift-packed-*"):
        done.unlink()  # As on a new day.
    first, *_, last = (grow(size) for size in (200_000, 1_000, 1_000, 1_000, 1_000))
    assert last - first < 4 * 4_000
    assert git(saved.path, "count-objects").startswith("0 ") and git(saved.path, "fsck", "--strict") == ""


def test_git_keeps_the_good_copy_of_a_pack_and_adds_what_is_new(saved):
    digest = Blobs(saved.memory / "blobs").put("one of a pack")
    back_up(saved)
    spoil(saved, digest)
    later = Blobs(saved.memory / "blobs").put("later")
    (pack,) = saved.memory.glob("blobs/*.pack")
    assert "keeps its copy" in back_up(saved).troubles[0].text
    assert saved.path / verify(saved).problems[0].file == pack
    git(saved.path, "restore", pack)
    assert verify(saved).ok and Blobs(saved.memory / "blobs").get(later) == "later"
    assert not back_up(saved).troubles
    pack.unlink()
    assert not verify(saved).ok and all("is missing" in back_up(saved).troubles[0].text for _ in range(2))

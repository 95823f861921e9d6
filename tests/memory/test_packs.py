import hashlib
import os
import random
from datetime import timedelta

import pytest

from memory.audit.reader import read_home
from memory.audit.verify import verify
from memory.blobs import LARGE, BlobError, Blobs
from memory.journal import Journal
from memory.packs import Decoder
from schemas.base import now
from schemas.errors import OperatorError
from schemas.facts import Fact


def listing(count):
    return ",".join(hashlib.sha256(b"%d" % number).hexdigest() for number in range(count))


def only_pack(folder):
    (pack,) = folder.glob("*.pack")
    return pack


def test_a_growing_list_costs_only_what_is_new_even_across_restarts(tmp_path):
    Blobs(tmp_path).put(listing(2_000))
    first, digests = only_pack(tmp_path).stat().st_size, {}
    for count in range(2_001, 2_021):
        blobs = Blobs(tmp_path)
        blobs.put(f"Something else, {count}. " * 50)
        digests[count] = blobs.put(listing(count))
    assert only_pack(tmp_path).stat().st_size - first < 20 * 400
    assert all(Blobs(tmp_path).get(digest) == listing(count) for count, digest in digests.items())


def test_blobs_of_any_size_and_day_are_found_by_a_reader_that_was_open_first(tmp_path, monkeypatch):
    writer, reader, texts = Blobs(tmp_path), Blobs(tmp_path), {}
    for day in [*range(7), 2]:
        monkeypatch.setattr("memory.shelf.now", lambda day=day: now() + timedelta(days=day))
        for text in ("", f"é {len(texts)}", listing(10 + len(texts))):
            texts[digest := writer.put(text)] = text
            assert reader.get(digest) == text
    texts[writer.put("x" * (LARGE + 1))] = "x" * (LARGE + 1)
    later = Blobs(tmp_path)
    assert all(later.get(digest) == texts[digest] for digest in random.Random(0).sample([*texts], len(texts)))
    assert (len(list(tmp_path.glob("*.pack"))), len(list(tmp_path.glob("??/*"))), later.verify()) == (
        7,
        1,
        [],
    )


def test_any_changed_byte_is_damage_and_spares_the_other_blobs(tmp_path):
    blobs = Blobs(tmp_path)
    digests = [blobs.put(text) for text in ("one", "two", "three")]
    whole = only_pack(tmp_path).read_bytes()
    for at in range(len(whole)):
        only_pack(tmp_path).write_bytes(whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :])
        blobs = Blobs(tmp_path)
        assert blobs.verify() and sum(bool(blobs.problem(digest)) for digest in digests) == 1, at
    assert Blobs(tmp_path).get(blobs.put("three")) == "three"


@pytest.mark.parametrize("tear", [lambda new: new[:9], lambda new: new[:-1], lambda new: bytes(len(new))])
def test_an_entry_that_a_crash_tore_is_no_damage_and_is_written_again(tmp_path, tear):
    Blobs(tmp_path).put("kept")
    kept = only_pack(tmp_path).read_bytes()
    digest = Blobs(tmp_path).put("torn")
    whole = only_pack(tmp_path).read_bytes()
    only_pack(tmp_path).write_bytes(kept + tear(whole[len(kept) :]))
    blobs = Blobs(tmp_path)
    with pytest.raises(BlobError, match="is missing"):
        blobs.get(digest)
    assert blobs.verify() == [] and blobs.put("torn") and only_pack(tmp_path).read_bytes() == whole


def test_a_full_disk_leaves_the_pack_as_it_was(tmp_path, monkeypatch):
    blobs, write = Blobs(tmp_path), os.pwrite
    blobs.put(listing(20))

    def full(descriptor, data, offset):
        write(descriptor, data[:60], offset)
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("os.pwrite", full)
        blobs.put(listing(21))
    assert Blobs(tmp_path).get(blobs.put(listing(22))) == listing(22) and blobs.verify() == []


def test_many_blobs_share_one_flush_which_comes_before_their_record(tmp_path, monkeypatch):
    blobs = Blobs(tmp_path / "blobs", flush_each=False)
    journal, flushed = Journal(tmp_path, blobs.flush), []
    journal.append("facts", [Fact(id="first", key=blobs.put("first"), source="operator")])
    monkeypatch.setattr("os.fsync", lambda descriptor: flushed.append(os.fstat(descriptor).st_ino))
    for number in range(10):
        blobs.put(str(number))
    (line,) = journal.append("facts", [Fact(id="second", key="k", source="operator")])
    files = only_pack(tmp_path / "blobs"), journal.path("facts", line.day)
    assert flushed == [path.stat().st_ino for path in files]


def test_a_home_of_a_newer_format_is_refused(home):
    with home.claim():
        assert (home.memory / "format").read_text() == "3\n"
    (home.memory / "format").write_text("4\n")
    for opening in (home.claim().__enter__, read_home(home).__enter__, lambda: verify(home)):
        with pytest.raises(OperatorError, match=r"format 4, from a newer Springdrift.*Upgrade"):
            opening()


def test_a_long_chain_evicts_little_and_is_not_decoded_again_for_each_link(tmp_path, monkeypatch):
    writer = Blobs(tmp_path)
    chain = [writer.put(listing(count)) for count in range(100, 300)]
    other = writer.put("Something else.")
    monkeypatch.setattr("memory.packs._KEPT_BYTES", 500_000)
    reader, decode, decoded = Blobs(tmp_path), Decoder._decode, []
    monkeypatch.setattr(Decoder, "_decode", lambda *args: decoded.append(args[1].digest) or decode(*args))

    for digest in (other, chain[-1], other, *reversed(chain)):
        reader.get(digest)

    assert decoded.count(other) == 1 and len(decoded) < 20 * len(chain)


def test_blobs_whose_digests_begin_alike_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.setattr("memory.shelf._KEY", 1)
    writer = Blobs(tmp_path)
    texts = {writer.put(str(number)): str(number) for number in range(600)}
    for blobs in (writer, Blobs(tmp_path)):
        assert all(blobs.get(digest) == text for digest, text in texts.items())

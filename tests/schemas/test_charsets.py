import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from webencodings.labels import LABELS

from schemas.charsets import codec_of, decode


@pytest.mark.parametrize(
    ("label", "written_in", "text"),
    [
        ("windows-874", "cp874", "ประชุม…"),
        ("TIS-620", "cp874", "ประชุม…"),
        ("iso-8859-8-i", "iso8859-8", "שלום"),
        ("iso-8859-9", "cp1254", "“Ağ” 5 €"),
        ("x-cp1251", "cp1251", "Привет"),
        ("win-1251", "cp1251", "Привет"),
        ("x-mac-cyrillic", "mac-cyrillic", "Привет"),
        ("cp-850", "cp850", "Größe"),
        ("latin_1", "cp1252", "5 €"),
        ("Shift_JIS", "cp932", "議題①㈱髙"),
        ("x-sjis", "cp932", "議題①"),
        ("Windows-31J", "cp932", "議題①"),
        ("ks_c_5601-1987", "cp949", "똠방각하"),
        ("gb2312", "gb18030", "朱镕基"),
        ("x-gbk", "gbk", "朱镕基"),
        ("windows-936", "gbk", "朱镕基"),
        ("big5", "cp950", "恒碁 5 €"),
        ("big5", "big5hkscs", "嘅喺"),
        ("iso-2022-jp", "iso2022_jp_ext", "会議ｶｲｷﾞ"),
        ("iso-2022-kr", "iso2022_kr", "회의"),
        ("hz-gb-2312", "hz", "会议"),
        ("unicode-1-1-utf-7", "utf-7", "Größe"),
        ("utf-16", "utf-16-le", "Größe"),
        ("iso-8859-1", "utf-16", "Größe"),
        (None, "iso2022_jp", "会議"),
    ],
)
def test_labels(label, written_in, text):
    assert decode(text.encode(written_in), label) == text


@pytest.mark.parametrize(
    ("label", "data", "text"),
    [
        ("iso-2022-jp", b"\x1b$B5DBj-!|b!A2q\x1b(B.", "議題①髙～会."),
        ("euc-jp", b"\xb5\xc4\xad\xa1\xfc\xe2\xb2\xf1", "議①髙会"),
        ("gbk", b"5 \x80 \xbb\xe1", "5 € 会"),
        ("utf-8", "Größe".encode() + b"\xff!", "Größe\ufffd!"),
        (None, "Größe".encode() + b"\xff!", "Größe\ufffd!"),
        ("windows-1251", "При".encode("cp1251") + b"\x98!", "При\ufffd!"),
        ("euc-kr", b"\xc8\xb8\xc9\xa1\xc0\xc7!", "회\ufffd의!"),
        ("euc-jp", b"\xb5\xc4\xa9\xa1\xb2\xf1!", "議\ufffd会!"),
        ("iso-2022-jp", b"\x1b$B5D)!2q\x1b(B!", "議\ufffd会!"),
    ],
)
def test_one_odd_character_spoils_nothing(label, data, text):
    assert decode(data, label) == text


def test_every_label_of_the_standard_is_known():
    unknown = {name for label, name in LABELS.items() if not codec_of(label)}
    # The first is for ASCII's own labels, and Python has no table for ISO-2022-CN.
    assert unknown == {"windows-1252", "replacement", "x-user-defined"}


@settings(derandomize=True, deadline=None, database=None)
@given(st.binary(max_size=30), st.sampled_from(sorted(LABELS)) | st.text(max_size=8))
def test_nothing_raises(data, label):
    assert isinstance(decode(data, label), str)

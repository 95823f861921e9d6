import pytest

from api.web.markdown import render


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("<script>x</script>", "<p>&lt;script&gt;x&lt;/script&gt;</p>"),
        ("![a <b>](https://example.org/x.png)", ">Image: a &lt;b&gt;</a>"),
        ("[x](javascript:alert(1))", "<p>[x](javascript:alert(1))</p>"),
        ("see https://example.org", '<a href="https://example.org" target="_blank"'),
        ("see setup.py", "<p>see setup.py</p>"),
        ('```"><i>\n<b>\n```', "<code>&lt;b&gt;\n</code>"),
        ("```Python\nimport os", '<span class="kn">import</span>'),
        ("|a|\n|-:|\n|1|", '<td align="right">1</td>'),
        (">" * 5_000, "<blockquote>"),
    ],
)
def test_what_is_shown(written, shown):
    assert shown in render(written)


def test_a_link_cannot_point_into_the_agents_own_pages_by_a_path_or_carry_data():
    assert "href" not in render("[x](/admin/memory) ![y](data:image/png;base64,AAAA)")

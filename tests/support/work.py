"""Plans and appraisals as a model writes them."""

from tests.support.model import text


def plan(*steps, title="Move house", risks="", **attributes):
    marks = "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<plan{marks}><title>{title}</title><goal>All is moved.</goal>{''.join(steps)}{risks}</plan>"


def step(number, title="Pack", after=""):
    return f'<step id="{number}" after="{after}">{title}</step>'


def premortem(*failures):
    predictions = "".join(
        f"<prediction><failure>{failure}</failure><sign>Silence</sign><guard>Ring them</guard></prediction>"
        for failure in failures
    )
    return text(
        f"<premortem><summary>It rests on one van.</summary>{predictions}"
        "<domain>home</domain><keyword>van</keyword></premortem>"
    )


def postmortem(*happened, verdict="success"):
    judged = "".join(
        f'<prediction number="{n}" happened="{word}"/>' for n, word in enumerate(happened, start=1)
    )
    return text(
        f"<postmortem><summary>We moved.</summary><verdict>{verdict}</verdict>{judged}"
        "<lesson>Book two vans.</lesson><domain>home</domain><keyword>van</keyword></postmortem>"
    )

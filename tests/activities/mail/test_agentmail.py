import base64
from types import SimpleNamespace

import pytest

from activities.mail import sending
from activities.mail.checkup import check_mail, check_mail_live
from activities.tools.base import ToolError
from schemas.services.mail import MailSettings
from tests.support.agentmail import KEY, agentmail_service
from tests.support.mail import AGENT, ANN, Authority, letter


@pytest.fixture
def service(unopened, no_live_service, monkeypatch, tmp_path):
    monkeypatch.setenv("AGENTMAIL_API_KEY", KEY)
    with agentmail_service() as service:
        keys = {"provider": "agentmail", "address": AGENT, "allowlist": [ANN], "agentmail_url": service.url}
        unopened.open(keys | {"ca_file": str(Authority(tmp_path).file)})
        yield service


def test_receiving_and_answering(unopened, service):
    office = unopened
    for number in range(3):
        service.deliver(letter(f"Old {number}"))
    office.poll()
    lost = service.deliver(letter("Late"))
    first = service.deliver(letter("Grüße", Message_ID="<a/b+c?d#e%41@example.org>"))
    service.deliver(letter("Ours"), labels=["sent"])
    service.deliver(letter("Away", Auto_Submitted="auto-replied"))
    raw = service.raw.pop(lost)
    assert office.poll().failures == 1
    service.raw[lost] = raw
    assert [office.poll().stored for _ in range(2)] == [1, 0]
    assert [message.labels["subject"] for message in office.inputs()] == ["Grüße", "Late"]

    office.send(office.inputs()[0], body="Danke.")
    (reply,) = service.sent
    assert (reply["answers"], reply["to"], reply["cc"], reply["text"]) == (first, [ANN], [], "Danke.")
    assert reply["headers"]["Auto-Submitted"] == "auto-replied" and not service.leaked
    service.deliver(letter("Bitte", In_Reply_To="<1@am>"))
    office.poll()
    assert len({mail.thread for mail in office.comms.page(2)}) == 1


def test_failures(unopened, service, monkeypatch):
    office, service.statuses = unopened, [403, 500]
    with pytest.raises(ToolError, match=r"Not sent.*403: scripted"):
        office.send()
    with pytest.raises(ToolError, match="may have happened"):
        office.send()
    assert len(service.sent) == 2 and [mail.status for mail in office.comms.page()] == ["doubt", "failed"]

    monkeypatch.setenv("AGENTMAIL_API_KEY", "a-revoked-key")
    office.poll()
    assert "Check AGENTMAIL_API_KEY" in office.events()[-1].detail
    monkeypatch.setattr("activities.runtime.extras.missing", lambda extra: [extra])
    status, advice = check_mail(MailSettings(provider="agentmail", address=AGENT))
    assert status == "fail" and "install" in advice and advice.endswith(" agentmail")


def test_a_busy_service_is_asked_again_under_one_key_after_the_pause_it_names(unopened, service, monkeypatch):
    office, pauses = unopened, []
    monkeypatch.setattr(sending, "time", SimpleNamespace(sleep=pauses.append))
    service.statuses, service.retry_after = [503, 429], "7"
    chart = office.keep("chart.bin", b"\0\1\2")
    assert office.send(attachments=[chart]).startswith("Sent")
    assert pauses == [7, 7] and len(service.keys) == 3 and len(set(service.keys)) == 1
    assert base64.b64decode(service.sent[-1]["attachments"][0]["content"]) == b"\0\1\2"

    service.statuses = [403]
    with pytest.raises(ToolError, match=r"Not sent.*403: scripted\. Mend 403\."):
        office.send(subject="Second")
    service.statuses, service.retry_after = [429], "Fri, 01 Jan 2100 00:00:00 GMT"
    with pytest.raises(ToolError, match=r"Not sent.*asks for a pause"):
        office.send(subject="Third")
    service.statuses, service.retry_after = [503, 429, 429], "900"
    service.listing_fails = 429
    assert office.poll().sleep_seconds == 900
    with pytest.raises(ToolError, match="may have happened"):
        office.send(subject="Fourth")
    status, words = check_mail_live(office.services.profile.settings.mail)
    assert status == "fail" and "Mend 429." in words

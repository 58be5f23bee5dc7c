import pytest

from micscout.common import MicscoutError

pytest.importorskip("wyoming")

from wyoming.event import Event

from micscout.node.wake_gate.addresses import leads_back, parse_address
from micscout.node.wake_gate.claims import parse_url
from micscout.node.wake_gate.wyoming_gate import Gate


def told(script):
    """`yes` and `no` are detections with their claims' answers. Events named `audio-*` are the satellite's."""
    gate, events = Gate(), []
    for now, word in enumerate(script.split()):
        if word in ("yes", "no"):
            gate.decide(word == "yes", now)
            word = "detection"
        events += (gate.from_satellite if word.startswith("audio-") else gate.from_service)(Event(word))
    return " ".join(event.type for event in events)


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("info no yes no", "info detection"),
        ("audio-start no audio-chunk", ""),
        ("audio-start no audio-stop", "not-detected"),
        ("audio-start audio-stop no no", "not-detected"),
        ("audio-start no audio-stop not-detected", "not-detected"),
        ("audio-start yes no audio-stop", "detection"),
        ("audio-start audio-stop not-detected", "not-detected"),
        ("audio-start yes audio-stop audio-start no audio-stop", "detection not-detected"),
        ("audio-start no audio-stop audio-start audio-stop not-detected", "not-detected not-detected"),
    ],
)
def test_a_stream_that_stops_gets_one_outcome(script, expected):
    assert told(script) == expected


def test_only_a_detection_that_came_after_the_last_answer_is_claimed():
    gate, detection = Gate(), Event("detection")
    assert gate.needs_claim(detection, 5.0) and not gate.needs_claim(Event("info"), 5.0)
    gate.decide(False, 5.3)
    assert not gate.needs_claim(detection, 5.1) and gate.needs_claim(detection, 5.4)


@pytest.mark.parametrize(
    ("text", "url"),
    [
        ("hub.local", "http://hub.local:8080"),
        ("[::1]:81", "http://[::1]:81"),
        ("http://hub.local:8080/", "http://hub.local:8080"),
        ("https://hub.local/mic scout/", "https://hub.local/mic%20scout"),
    ],
)
def test_the_dashboards_address(text, url):
    assert parse_url(text) == url


@pytest.mark.parametrize("text", ["", "tcp://hub:5555", "http://", "http://hub:port", "http://hub/#token=hunter2"])
def test_a_wrong_address_is_refused_without_showing_a_token(text):
    with pytest.raises(MicscoutError, match="dashboard's address") as refusal:
        parse_url(text)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("service", "own", "expected"),
    [
        ("tcp://localhost:1", "tcp://127.0.0.1:1", True),
        ("tcp://127.0.0.1:1", "tcp://*:1", True),
        ("tcp://127.0.0.1:1", "tcp://127.0.0.1:2", False),
        ("unix:///run/a", "unix:///run/a", True),
        ("unix:///run/a", "tcp://127.0.0.1:1", False),
    ],
)
def test_a_gate_in_front_of_itself_is_found(service, own, expected):
    assert leads_back(parse_address(service, "--wake"), parse_address(own, "--listen")) == expected

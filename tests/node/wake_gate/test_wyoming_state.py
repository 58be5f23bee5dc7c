import pytest

pytest.importorskip("wyoming")

from wyoming.event import Event

from micscout.node.wake_gate.wyoming_state import SatelliteState


def after(script):
    """A number is a wait in seconds, `woken` a detection that is passed on, and any other word the satellite's."""
    state, now = SatelliteState(), 0.0
    for word in script.split():
        if word[0].isdigit():
            now += float(word)
        elif word == "woken":
            state.woken(now)
        else:
            state.sent(Event(word), now)
    return state, now


@pytest.mark.parametrize(
    ("script", "muted"),
    [
        ("detect 60", None),
        ("audio-chunk audio-stop 60", None),
        ("audio-chunk 0.5", False),
        ("audio-chunk 1.5", True),
        ("audio-chunk 60 audio-chunk", False),
        ("audio-chunk woken 10", False),
        ("audio-chunk woken 10 detect 0.5", False),
        ("audio-chunk woken 30", True),
    ],
)
def test_audio_that_stops_outside_a_command_is_a_mute(script, muted):
    state, now = after(script)
    assert state.is_muted(now) is muted


@pytest.mark.parametrize(
    ("script", "stranded"),
    [
        ("detect woken 60", False),
        ("detect woken 3 detect 60", False),
        ("detect woken 3 detect 60 woken 1", False),
        ("detect woken 3 detect 60 woken 4", True),
        ("detect woken 3 detect 60 woken 4 detect", False),
    ],
)
def test_a_satellite_that_stops_coming_back_from_its_words_has_lost_home_assistant(script, stranded):
    state, now = after(script)
    assert state.is_stranded(now) is stranded

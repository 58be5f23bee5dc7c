"""A stand-in for PortAudio gives what no virtual device does: refusals, overruns and changing numbers."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from builders import noise
from micscout.common.errors import MicscoutError
from micscout.node.clock.capture import Capture
from micscout.node.sources.devices import Device, choose, portaudio
from micscout.node.sources.sound_card import DeviceSource
from network import wait_for


class Library:
    class PortAudioError(Exception):
        pass

    def __init__(self):
        self.plugged = ["HDMI", "Blue Yeti: USB Audio (hw:1,0)"]
        self.now, self.opened = 100.0, []
        self._initialize()

    def _initialize(self):
        self._listed = list(self.plugged)

    def _terminate(self):
        self._listed = []

    def query_devices(self):
        return [
            {"name": n, "max_input_channels": 2 * (n != "HDMI"), "default_samplerate": 44_100.0} for n in self._listed
        ]

    def InputStream(self, device, samplerate, channels, callback, **rest):
        if (samplerate, channels) != (48_000, 2):
            raise self.PortAudioError("Invalid sample rate")
        self.opened.append(device)
        self.callback = callback
        return SimpleNamespace(start=lambda: None, close=lambda ignore_errors: None)

    def monotonic(self):
        return self.now

    def deliver(self, blocks, overflow=False):
        for i in range(blocks):
            self.now += 0.032
            samples = np.stack([np.zeros(1536, np.float32), noise(1536)], axis=1)
            self.callback(
                samples, 1536, SimpleNamespace(inputBufferAdcTime=0), SimpleNamespace(input_overflow=overflow and not i)
            )
            samples[:] = 0  # PortAudio reuses its buffer


@pytest.fixture
def card():
    library = Library()
    source = DeviceSource("1", clock=library, library=library)
    yield library, source
    source.close()


def test_a_card_is_opened_in_the_format_it_accepts(card):
    library, source = card
    library.deliver(2)
    chunks = source.read()
    assert [(chunk.rate, chunk.position_s) for chunk in chunks] == [(48_000, 0), (48_000, 0.032)]
    assert np.array_equal(chunks[0].samples, noise(1536))


@pytest.mark.parametrize("cause", ["driver", "slow reader"])
def test_an_overrun_is_a_counted_gap_and_the_time_line_holds(card, cause):
    library, source = card
    capture = Capture()
    library.deliver(10)
    capture.push(source.read())
    if cause == "driver":
        library.now += 0.5
    library.deliver(10 if cause == "driver" else 200, overflow=cause == "driver")
    chunks = source.read()
    capture.push(chunks)
    assert capture.overruns == 1
    assert chunks[-1].position_s + 0.032 == pytest.approx(library.now - 100, abs=1e-6)


def test_an_unplugged_card_is_reported_and_reopened_under_its_new_number(card, caplog):
    library, source = card
    library.deliver(3)
    source.read()
    library.plugged = ["HDMI"]
    library.now += 2
    assert source.read() == [] and "unplugged" in caplog.text
    wait_for(lambda: library._listed == ["HDMI"])
    library.plugged = ["HDMI", "Webcam (hw:1,0)", "Blue Yeti: USB Audio (hw:2,0)"]
    wait_for(lambda: library.opened == [1, 2])
    library.deliver(1)
    assert wait_for(source.read)[0].position_s == pytest.approx(2.096)


def test_choosing_by_part_of_a_name():
    devices = [Device(0, "USB PnP Sound", 1, 48_000), Device(3, "USB Webcam", 2, 32_000), Device(4, "usb", 2, 8000)]
    assert [choose(devices, wanted).number for wanted in ("pnp", "3", "USB")] == [0, 3, 4]
    with pytest.raises(MicscoutError, match=r"several.*PnP.*Webcam"):
        choose(devices, "sb ")
    with pytest.raises(MicscoutError, match=r"no input device matches 'yeti'.*Webcam"):
        choose(devices, "yeti")


def test_without_portaudio_the_package_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr("ctypes.util.find_library", lambda name: None)
    if sys.platform != "linux":
        pytest.skip("sounddevice brings its own PortAudio here")
    with pytest.raises(MicscoutError, match="apt install libportaudio2"):
        portaudio()

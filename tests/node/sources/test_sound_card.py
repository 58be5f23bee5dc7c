"""A stand-in for PortAudio gives what no virtual device does: refusals, overruns and changing numbers."""

import os
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from builders import ROOT, noise
from micscout.common.errors import MicscoutError
from micscout.common.process_setup import log_to_stderr
from micscout.node.clock.capture import Capture
from micscout.node.sources import devices as listing
from micscout.node.sources import sound_card
from micscout.node.sources.devices import Device, choose, port_of, portaudio
from micscout.node.sources.sound_card import DeviceSource
from network import wait_for


class Library:
    class PortAudioError(Exception):
        pass

    def __init__(self):
        self.plugged = ["HDMI", "Blue Yeti: USB Audio (hw:1,0)"]
        self.now, self.opened = 100.0, []
        self.open_now = self.failing_starts = 0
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
        self.open_now += 1
        return SimpleNamespace(start=self.start, close=self.close)

    def start(self):
        if self.failing_starts:
            self.failing_starts -= 1
            raise self.PortAudioError("Unanticipated host error")

    def close(self, ignore_errors):
        self.open_now -= 1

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


@pytest.fixture(autouse=True)
def sysfs(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "SYSFS_CARDS", tmp_path / "sound")
    monkeypatch.setattr(sound_card, "_REOPEN_EVERY_S", 0.01)
    monkeypatch.delenv("RUNTIME_DIRECTORY", raising=False)


def link_card(number, device):
    root = listing.SYSFS_CARDS
    for folder in (root / f"card{number}", root.parent / device):
        folder.mkdir(parents=True, exist_ok=True)
    (root / f"card{number}" / "device").unlink(missing_ok=True)
    (root / f"card{number}" / "device").symlink_to(root.parent / device)


def plug(library, **ports):
    """Identical microphones: `hw1=3` is card 1 in port 3 of a hub."""
    for card, port in ports.items():
        link_card(card[2:], f"pci0/0000:01:00.0/usb1/1-1/1-1.{port}/1-1.{port}:1.0")
    library.plugged = ["HDMI", *(f"USB PnP: Audio (hw:{card[2:]},0)" for card in ports)]
    return library


def falls_silent(library, source):
    library.now += 5
    assert source.read() == []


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


@pytest.mark.parametrize("wanted", ["1", "USB PnP: Audio (hw:1,0)", "hw:1,0", "usb-0000:01:00.0-1.3"])
def test_of_two_identical_microphones_only_the_nodes_own_is_reopened(wanted, caplog):
    library = plug(Library(), hw1=3, hw2=4)
    library._initialize()
    with closing(DeviceSource(wanted, clock=library, library=library)) as source:
        falls_silent(plug(library, hw1=4), source)
        wait_for(lambda: "usb-0000:01:00.0-1.4 may be another microphone" in caplog.text)
        plug(library)
        wait_for(lambda: "it is not plugged in" in caplog.text)
        assert library.opened == [1] and caplog.text.count("may be another") == 1
        plug(library, hw1=4, hw2=3)
        wait_for(lambda: library.opened == [1, 2])
    assert library.open_now == 0


def test_twins_without_ports_are_not_guessed_at(caplog):
    library = Library()
    library.plugged = ["Microphone", "Microphone"]
    library._initialize()
    with closing(DeviceSource("0", clock=library, library=library)) as source:
        library.plugged = ["Microphone"]
        falls_silent(library, source)
        wait_for(lambda: "cannot be told from another card" in caplog.text)
    assert library.opened == [0]


def test_a_pasted_name_finds_its_card_under_a_new_number_but_does_not_pick_a_twin():
    one, two = (Device(n, f"USB PnP: Audio (hw:{n},0)", 1, 48_000) for n in (2, 3))
    assert choose([one], "USB PnP: Audio (hw:1,0)") == one
    with pytest.raises(MicscoutError, match="several"):
        choose([one, two], "USB PnP: Audio (hw:1,0)")


@pytest.mark.parametrize(
    ("device", "name", "port"),
    [
        ("pci0/0000:00:14.0/usb3/3-4/3-4:1.0", "A (hw:1,0)", "usb-0000:00:14.0-4"),
        ("platform/xhci-hcd.1/usb1/1-1/1-1.2/1-1.2:1.1", "A (plughw:1,2)", "usb-xhci-hcd.1-1.2,2"),
        ("platform/soc/soc:sound", "I2S (hw:1,0)", "soc:sound"),
        ("platform/soc/soc:sound", "gone (hw:2,0)", None),
        ("platform/soc/soc:sound", "pulse", None),
    ],
)
def test_a_cards_port(device, name, port):
    link_card(1, device)
    assert port_of(name) == port


def test_a_stream_that_does_not_start_is_closed():
    library = Library()
    library.failing_starts = 1
    with pytest.raises(MicscoutError, match="cannot open 'Blue Yeti"):
        DeviceSource("yeti", clock=library, library=library)
    assert library.opened == [1] and library.open_now == 0


def hang_in(call, folder):
    """Runs in a process of its own, which it never leaves in the ordinary way."""
    log_to_stderr()
    listing.SYSFS_CARDS, sound_card._REOPEN_EVERY_S = Path(folder) / "sound", 0.01
    library = plug(Library(), hw1=3, hw2=4)
    library._initialize()

    def hang(**ignored):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        threading.Event().wait()

    setattr(library, call, hang)
    source = DeviceSource("1", clock=library, library=library)
    sound_card._CLOSES_WITHIN_S = sound_card._OPENS_WITHIN_S = 0.2
    falls_silent(library, source)
    threading.Event().wait()


@pytest.mark.parametrize("call", ["close", "_initialize"])
def test_a_hang_in_portaudio_ends_the_node_and_the_next_one_waits_for_the_same_card(call, tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    script = f"import runpy; runpy.run_path({__file__!r})['hang_in']({call!r}, {str(tmp_path)!r})"
    ended = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT / "tests" / "support", capture_output=True, timeout=30
    )
    assert ended.returncode == 1 and b"error: PortAudio has hung" in ended.stderr, ended.stderr

    library = plug(Library(), hw1=4)
    library._initialize()
    with pytest.raises(MicscoutError, match=r"-1\.3, which this node had before its restart"):
        DeviceSource("1", clock=library, library=library)
    plug(library, hw1=4, hw2=3)._initialize()
    DeviceSource("1", clock=library, library=library).close()
    assert library.opened == [2] and not list(tmp_path.glob("*.json"))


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


def test_all_channels_come_together_and_a_card_must_return_with_as_many(caplog):
    library = Library()
    with closing(DeviceSource("1", "all", clock=library, library=library)) as source:
        library.deliver(1)
        (chunk,) = source.read()
        assert source.channels == 2 and chunk.samples.any(axis=0).tolist() == [False, True]
        listed = library.query_devices()
        library.query_devices = lambda: [listed[0], listed[1] | {"max_input_channels": 1}]
        falls_silent(library, source)
        wait_for(lambda: "now has 1 channel(s), not 2" in caplog.text)
        library.query_devices = lambda: listed
        wait_for(lambda: len(library.opened) == 2)

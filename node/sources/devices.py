"""Finding a sound card through PortAudio, and a format that it accepts."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from ...common.errors import MicscoutError
from ...common.grid import SAMPLE_RATE
from ...common.text import printable
from .channels import Channel, check_channel

_RATES = (48_000, 44_100, 32_000, 96_000, 22_050, 8_000)
_ALSA_NUMBERS = re.compile(r" \((?:plug)?hw:(?P<card>\d+),(?P<device>\d+)\)$")
"""How PortAudio ends the name of a card on Linux. Cards are numbered in the order that they were plugged in."""
SYSFS_CARDS = Path("/sys/class/sound")


def portaudio() -> Any:
    """The sounddevice module. It is imported only here, because importing it fails without PortAudio."""
    try:
        import sounddevice
    except OSError:
        raise MicscoutError(
            "PortAudio is not installed: `sudo apt install libportaudio2` on Debian, Ubuntu and Raspberry Pi OS, "
            "or `sudo dnf install portaudio` on Fedora"
        ) from None
    except Exception as error:  # PortAudio is there but will not start, as when its sound server is gone
        raise MicscoutError(f"PortAudio cannot start: {error}") from None
    return sounddevice


class Device(NamedTuple):
    number: int
    name: str
    channels: int
    rate: int
    port: str | None = None
    """Where it is plugged in, if the system says."""

    @property
    def model(self) -> str:
        return _without_card_number(self.name)

    def __str__(self) -> str:
        return f"'{self.name}' at {self.port}" if self.port else f"'{self.name}'"


def _without_card_number(name: str) -> str:
    return _ALSA_NUMBERS.sub(r" (\g<device>)", name)


def port_of(name: str) -> str | None:
    """For USB, the controller and the chain of ports, as `/proc/asound/cards` has it: `usb-0000:00:14.0-1.2`."""
    if not (numbers := _ALSA_NUMBERS.search(name)):
        return None
    try:
        place = (SYSFS_CARDS / f"card{numbers['card']}" / "device").resolve(strict=True)
    except OSError:
        return None
    # The number of the bus is left out, since it may change at a boot.
    usb = re.search(r"([^/]+)/usb\d+/(?:[^/]+/)*\d+-([\d.]+)(?::[\d.]+)?$", place.as_posix())
    port = f"usb-{usb[1]}-{usb[2]}" if usb else place.name
    return port if numbers["device"] == "0" else f"{port},{numbers['device']}"


def input_devices(library: Any) -> list[Device]:
    """On Linux, PortAudio leaves out a card that is in use."""
    return [
        Device(number, card["name"], channels, round(card["default_samplerate"]), port_of(card["name"]))
        for number, card in enumerate(library.query_devices())
        if (channels := card["max_input_channels"])
    ]


def choose(devices: list[Device], wanted: str) -> Device:
    """By number, by port, by whole name, or by any part of the name in any case."""
    if wanted.isdecimal():
        matches = [device for device in devices if device.number == int(wanted)]
    else:
        matches = [device for device in devices if wanted == device.port or wanted.casefold() == device.name.casefold()]
    if not matches and not (wanted.isdecimal() and len(wanted) < 3):
        matches = [device for device in devices if wanted.casefold() in device.name.casefold()]
    if not matches and _ALSA_NUMBERS.search(wanted):
        matches = [device for device in devices if _without_card_number(wanted).casefold() in device.model.casefold()]
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(f"{device.number} {printable(str(device))}" for device in matches or devices)
    if matches:
        raise MicscoutError(f"'{wanted}' matches several input devices: {listed}")
    raise MicscoutError(f"no input device matches '{wanted}' (there {'are: ' + listed if listed else 'are none'})")


class CardFinder:
    """Chooses a card once, and from then on finds that card or none."""

    def __init__(self, wanted: str, known: Device | None = None) -> None:
        self.wanted, self.known = wanted, known
        self._has_twin = False

    def find(self, devices: list[Device]) -> Device:
        first = self.known is None
        known = self.known = self.known or choose(devices, self.wanted)
        alike = [device for device in devices if device.model == known.model]
        same = [device for device in alike if device.port == known.port]
        self._has_twin |= len(same) > 1
        if first:
            return known
        if self._has_twin:
            raise MicscoutError("it cannot be told from another card of the same name; restart the node to choose")
        if same:
            return same[0]
        if alike:
            raise MicscoutError(
                f"it is not there, or is in use; {alike[0]} may be another microphone, and --device can choose it"
            )
        raise MicscoutError("it is not plugged in, or is in use")


def formats(device: Device, channel: Channel) -> list[tuple[int, int]]:
    """Rates and channel counts to try, best first. Stereo comes first, since the left may be the dead side."""
    check_channel(channel, device.channels, f"'{device.name}'")
    least = device.channels if channel == "all" else 1 if channel is None else channel + 1
    counts = [
        n for n in dict.fromkeys([max(least, 2), least, device.channels, 4, 6, 8]) if least <= n <= device.channels
    ]
    return [(rate, count) for rate in dict.fromkeys([SAMPLE_RATE, device.rate, *_RATES]) for count in counts]

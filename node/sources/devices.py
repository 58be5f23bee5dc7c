"""Finding a sound card through PortAudio, and a format that it accepts."""

from typing import Any, NamedTuple

from ...common.errors import MicscoutError
from ...common.grid import SAMPLE_RATE
from ...common.text import printable

_RATES = (48_000, 44_100, 32_000, 96_000, 22_050, 8_000)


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


def input_devices(library: Any) -> list[Device]:
    return [
        Device(number, found["name"], found["max_input_channels"], round(found["default_samplerate"]))
        for number, found in enumerate(library.query_devices())
        if found["max_input_channels"]
    ]


def choose(devices: list[Device], wanted: str) -> Device:
    """By number, by whole name, or by any part of the name in any case."""
    if wanted.isdecimal():
        matches = [device for device in devices if device.number == int(wanted)]
    else:
        matches = [device for device in devices if wanted.casefold() == device.name.casefold()]
    if not matches and not (wanted.isdecimal() and len(wanted) < 3):
        matches = [device for device in devices if wanted.casefold() in device.name.casefold()]
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(f"{device.number} '{printable(device.name)}'" for device in matches or devices)
    if matches:
        raise MicscoutError(f"'{wanted}' matches several input devices: {listed}")
    raise MicscoutError(f"no input device matches '{wanted}' (there {'are: ' + listed if listed else 'are none'})")


def formats(device: Device, channel: int | None) -> list[tuple[int, int]]:
    """Rates and channel counts to try, best first. Stereo comes first, since the left may be the dead side."""
    least = 1 if channel is None else channel + 1
    if least > device.channels:
        raise MicscoutError(f"'{device.name}' has no channel {channel}: its channels are 0 to {device.channels - 1}")
    counts = [
        n for n in dict.fromkeys([max(least, 2), least, device.channels, 4, 6, 8]) if least <= n <= device.channels
    ]
    return [(rate, count) for rate in dict.fromkeys([SAMPLE_RATE, device.rate, *_RATES]) for count in counts]

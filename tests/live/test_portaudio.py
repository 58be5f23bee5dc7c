"""Real PortAudio, on the monitor of a null sink in a PulseAudio server of the test's own."""

import ctypes.util
import json
import os
import shutil
import subprocess

import pytest

from micscout.access_point import Utility
from network import assert_refused, cli, next_message, status_is, wait_for

pytestmark = pytest.mark.skipif(
    not (shutil.which("pulseaudio") and shutil.which("paplay") and ctypes.util.find_library("portaudio")),
    reason="needs pulseaudio, pulseaudio-utils, libasound2-plugins and libportaudio2",
)


def test_a_device_is_heard_lost_and_found_again(network, room_files, tmp_path_factory):
    home = tmp_path_factory.mktemp("pa")
    (home / ".asoundrc").write_text('pcm.test_microphone { type pulse; device room.monitor; hint.description "Test" }')
    environment = os.environ | {"HOME": str(home), "XDG_RUNTIME_DIR": str(home), "PULSE_SERVER": f"unix:{home}/socket"}
    environment["DBUS_SESSION_BUS_ADDRESS"] = "disabled:"

    def plug_in():
        (home / "socket").unlink(missing_ok=True)
        modules = [
            f"module-native-protocol-unix socket={home}/socket auth-anonymous=1",
            "module-null-sink sink_name=room rate=48000 norewinds=1",
        ]
        flags = [
            "-n",
            "--exit-idle-time=-1",
            "--use-pid-file=no",
            "--disable-shm",
            *(f"--load={module}" for module in modules),
        ]
        server = network.launch(["pulseaudio", *flags], env=environment)
        wait_for(
            lambda: (
                b"room"
                in subprocess.run(["pactl", "list", "short", "sinks"], env=environment, capture_output=True).stdout
            )
        )
        return server

    server = plug_in()
    assert "test_microphone" in [
        device["name"] for device in json.loads(cli("devices", "--json", env=environment).stdout)
    ]
    access_point = network.access_point()
    assert_refused(
        cli("node", "--ap", access_point.listen, "--device", "yeti", env=environment), "yeti", "test_microphone"
    )
    node = network.start("node", "--ap", access_point.listen, "--device", "Test_Mic", "--name", "usb", env=environment)
    subscriber = network.subscriber(access_point)

    def hears_speech():
        status_is(subscriber, "usb", "silent")
        network.launch(["paplay", "--device=room", room_files[0]], env=environment)
        next_message(subscriber, Utility, lambda u: u.active and u.utility[0] > 0.1)
        return status_is(subscriber, "usb", "ok")

    before = hears_speech()
    server.kill()
    status_is(subscriber, "usb", "no-audio")
    wait_for(lambda: "unplugged" in node.log())
    plug_in()
    after = hears_speech()
    assert after.overruns > before.overruns and after.frames_lost > before.frames_lost
    node.terminate()
    assert node.wait(5) == 0

"""The ordinary commands, as real processes on real sockets."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import soundfile
import soxr
import zmq
from scipy.signal import correlate

from builders import RATE, ROOT, small_room
from micscout.access_point import Stats, Utility
from micscout.common.grid import block_end_s
from micscout.common.protocol import wire
from micscout.offline import rank
from network import ANY, assert_refused, cli, free_port, next_message, ranking_of, status_is, wait_for


def grid_origin(network, access_point):
    """The Unix time of grid time 0, from the fastest of a few probes."""
    peer, bounds = network.peer(access_point, "surveyor"), []
    for number in range(20):
        sent = time.time()
        peer.send(wire.encode(wire.Probe(number)))
        while not isinstance(echo := wire.decode(peer.recv()), wire.Echo):
            pass
        bounds.append((time.time() - sent, (time.time() + sent) / 2 - echo.grid_us / 1e6))
    peer.send(wire.encode(wire.Goodbye("")))
    return min(bounds)[1]


@pytest.mark.parametrize(("estimator", "tolerance"), [("scout", 0.01), ("model-kf", 0.03)])
def test_live_utilities_agree_with_rank_and_with_their_replay(network, tmp_path, estimator, tolerance):
    audio, paths = small_room(12).audio[: 9 * RATE], [tmp_path / f"{name}.wav" for name in "abcd"]
    for path, signal_, rate in zip(paths, audio.T, (RATE, 48_000, 44_100, RATE), strict=True):
        soundfile.write(path, soxr.resample(signal_, RATE, rate), rate, "PCM_24")
    access_point = network.access_point("--estimator", estimator, "--timing", "exact", "--record", tmp_path / "run")
    subscriber, origin = network.subscriber(access_point), grid_origin(network, access_point)
    first = 4 * round((time.time() + 3 - origin) / 0.128)
    nodes = [network.node(access_point, path, "--start-at", origin + first * 0.032) for path in paths]
    live = [ranking_of(subscriber, *"abcd")]
    while live[-1].frame < first + 265:
        live.append(next_message(subscriber, Utility))
    assert [node.wait(10) for node in nodes] == [0] * 4
    assert live[-1].time == pytest.approx(origin + block_end_s(live[-1].frame), abs=0.01)

    offline = rank(paths, estimator=estimator, timing="exact")
    by_frame = dict(zip(np.round(offline.time_s / 0.032 - 2).astype(int) + first, offline.utility, strict=True))
    errors = [
        np.array([u.utility[u.nodes.index(n)] for n in "abcd"]) - by_frame[u.frame]
        for u in live
        if u.frame > first + 90
    ]
    assert np.median(np.abs(errors)) < tolerance

    access_point.process.kill()
    replayed = {m["frame"]: m for m in map(json.loads, cli("replay", tmp_path / "run").stdout.splitlines())}
    assert [replayed[u.frame]["utility"] for u in live] == [u.utility for u in live]


def test_either_side_may_start_late_restart_or_end(network, room_files):
    listen, publish = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    first = network.node(listen, room_files[0], "--loop")
    wait_for(lambda: "cannot reach" in first.log())
    access_point = network.access_point(listen=listen, publish=publish)
    subscriber = network.subscriber(access_point)
    ranking_of(subscriber, "a")
    environment = os.environ | {"MICSCOUT_AP": listen, "MICSCOUT_FILE": str(room_files[1]), "MICSCOUT_LOOP": "1"}
    second = network.start("node", env=environment)
    ranking_of(subscriber, "a", "b")

    access_point.process.kill()
    access_point.process.wait()
    restarted_at = time.time()
    access_point = network.access_point(listen=listen, publish=publish)
    next_message(subscriber, Utility, lambda u: len(u.nodes) == 2 and u.time > restarted_at)

    second.send_signal(signal.SIGSTOP)  # its connection stays open, and says nothing
    status_is(subscriber, "b", "lost")
    ranking_of(subscriber, "a")
    second.send_signal(signal.SIGCONT)
    ranking_of(subscriber, "a", "b")
    assert status_is(subscriber, "b", "ok").frames_lost > 0

    twin = network.node(access_point, room_files[2], "--name", "a")
    assert twin.wait(20) == 1 and "another node is already named 'a'" in twin.log()
    for process in (first, access_point.process, second):
        process.terminate()
        assert process.wait(3) == 0 and "Traceback" not in process.log()


MOVING_NAME = """
import pathlib, socket, sys
from micscout.cli.main import main
place, real = pathlib.Path(sys.argv.pop(1)), socket.getaddrinfo
def look_up(host, *rest, **more):
    if not place.exists():
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
    return real(place.read_text(), *rest, **more)
socket.getaddrinfo = look_up
main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs 127.0.0.2")
def test_a_name_that_does_not_resolve_yet_and_then_moves(network, room_files, tmp_path):
    port, place = free_port(), tmp_path / "address"
    arguments = ["node", "--ap", f"hub.invalid:{port}", "--file", room_files[0], "--loop"]
    node = network.launch([sys.executable, "-c", MOVING_NAME, place, *arguments])
    wait_for(lambda: "'hub.invalid' does not resolve" in node.log())
    for host in ("127.0.0.1", "127.0.0.2"):
        (tmp_path / "draft").write_text(host)
        (tmp_path / "draft").replace(place)
        access_point = network.access_point(listen=f"tcp://{host}:{port}")
        assert ranking_of(network.subscriber(access_point), "a").best == "a"
        access_point.process.kill()


def test_strangers_and_a_subscriber_that_stops_reading_harm_nobody(network, room_files):
    access_point = network.access_point("--estimator", f"{ROOT}/examples/modulation.py:Modulation")
    stalled = network.socket(zmq.SUB)
    stalled.rcvhwm, stalled.rcvbuf = 1, 1024
    stalled.subscribe("")
    stalled.connect(access_point.publish)
    network.node(access_point, room_files[0], "--loop", "--share-audio")
    subscriber = network.subscriber(access_point)
    start = ranking_of(subscriber, "a")

    rude = network.peer(access_point, "rude")
    for data in (b"", b"\xc1", wire.encode(wire.Frames(2**40 + 3, bytes(3)))):
        rude.send(data)
    rude.send_multipart([b"two", b"parts"])
    network.peer(access_point).send(bytes(1_000_000))
    with socket.create_connection(("127.0.0.1", int(access_point.listen.rpartition(":")[2]))) as raw:
        raw.sendall(b"GET / HTTP/1.1\r\n\r\n")
    stats = next_message(subscriber, Stats, lambda s: s.time > start.time + 4)
    assert stats.nodes["rude"].messages_rejected == 4
    assert (stats.nodes["a"].status, stats.nodes["a"].frames_lost) == ("ok", 0) and stats.nodes[
        "a"
    ].audio_bytes > 100_000


def test_watch_prints_the_published_maps_and_a_table(network, room_files):
    access_point = network.access_point()
    network.node(access_point, room_files[0], "--loop", "--name", "[red]sofa")
    watch, seen = network.start("watch", access_point.publish, "--json", stdout=subprocess.PIPE), {}
    while "utility" not in seen or not seen.get("stats", {}).get("nodes"):
        message = json.loads(watch.stdout.readline())
        seen[message["topic"]] = message
    assert seen["utility"].keys() >= {"v", "frame", "time", "nodes", "utility", "best", "selected", "active"}
    assert seen["stats"]["nodes"]["[red]sofa"]["raw_bits_per_second"] == 256_000
    watch.stdout.close()
    assert watch.wait(10) is not None and "Traceback" not in watch.log()

    screen, terminal = os.openpty()
    table = network.start(
        "watch", access_point.publish, stdout=terminal, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    )
    shown = b""
    while b"[red]sofa" not in shown or b"rtt ms" not in shown:
        shown += os.read(screen, 4096)
    table.send_signal(signal.SIGINT)
    assert table.wait(5) == 0


def test_listen_gives_the_best_sharing_microphone(network, room_files, tmp_path):
    access_point, start = network.access_point(), time.time()
    for path in room_files[::3]:
        network.node(access_point, path, "--loop", "--start-at", start, "--share-audio")
    next_message(network.subscriber(access_point), Utility, lambda u: u.active and u.selected == ["a"])
    piped = network.start("listen", access_point.publish, "--out", "-", "--duration", 1, stdout=subprocess.PIPE)
    assert cli("listen", access_point.publish, "--out", tmp_path / "best.flac", "--duration", 3).returncode == 0
    heard, sent = soundfile.read(tmp_path / "best.flac")[0], np.tile(small_room(12).audio[:, 0], 2)
    piece = heard[2 * RATE :]
    at = correlate(sent, piece, "valid").argmax()
    assert len(heard) == 3 * RATE and np.corrcoef(piece, sent[at : at + RATE])[0, 1] > 0.9
    stream = piped.stdout.read()
    assert stream.startswith(b"RIFF") and len(stream) == 44 + 2 * RATE
    assert_refused(cli("listen", "--out", tmp_path / "best.flac"), "never overwrites")


@pytest.mark.parametrize("live", [True, False], ids=["as arecord", "as sox on a file"])
def test_a_pipe(network, live):
    access_point = network.access_point()
    node = network.start(
        "node", "--ap", access_point.listen, "--file", "-", "--name", "piped", stdin=subprocess.PIPE, bufsize=0
    )
    signal_ = soxr.resample(small_room(12).audio[: 7 * RATE, 0], RATE, 48_000)
    data = np.column_stack([np.zeros_like(signal_), signal_ * 2**31]).astype("<i4").tobytes()
    header = bytes.fromhex(
        "52494646 24000080 57415645 666d7420 10000000 0100 0200 80bb0000 00dc0500 0800 2000 64617461 00000080"
    )

    def feed():
        start = time.monotonic()
        node.stdin.write(header)
        for at in range(0, len(data), 19_201):
            time.sleep(max(start + at / 384_000 - time.monotonic(), 0) * live)
            node.stdin.write(data[at : at + 19_201])
        node.stdin.close()

    threading.Thread(target=feed, daemon=True).start()
    subscriber = network.subscriber(access_point)
    next_message(subscriber, Utility, lambda u: u.active)
    assert status_is(subscriber, "piped", "ok").messages_rejected == 0
    assert node.wait(20) == 0
    assert status_is(subscriber, "piped", "lost").frames > 30


def test_mistakes_get_one_line(network, room_files):
    taken = network.access_point()
    port = taken.listen.rpartition(":")[2]
    assert_refused(cli("ap", "--listen", taken.listen, "--publish", ANY, "--http", "off"), port, "in use", "--listen")
    assert_refused(cli("ap", "--listen", ANY, "--publish", ANY, "--http", f"127.0.0.1:{port}"), port, "--http")
    assert_refused(cli("demo", "--listen", ANY, "--publish", taken.listen, "--http", "off"), port, "in use")
    node = ["node", "--ap", taken.listen]
    assert_refused(cli(*node), "--device")
    assert_refused(cli(*node, "--file", "missing.wav"), "missing.wav")
    assert_refused(cli(*node, "--file", room_files[0], "--channel", 3), "no channel 3")
    assert_refused(cli(*node, "--file", room_files[0], "--name", "x" * 70), "64 bytes")
    assert_refused(cli(*node, "--file", room_files[0], "--start-at", 5), "ended before now")
    assert_refused(cli(*node, "--file", "-", input="just text"), "WAV")

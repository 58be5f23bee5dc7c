"""Three satellites in a simulated room: real nodes, gates, access point and detector, and Wyoming's own client."""

import asyncio
import shutil
import subprocess
import sys
import time

import numpy as np
import pyroomacoustics
import pytest

from builders import RATE, ROOT, noise, write_files
from micscout.common.audio_io.audiofile import load_audio
from network import free_port, wait_for

pytest.importorskip("wyoming")
pytest.importorskip("pymicro_wakeword")

from wyoming.audio import AudioChunk, AudioStart
from wyoming.client import AsyncClient
from wyoming.wake import Detect, Detection

pytestmark = pytest.mark.skipif(not shutil.which("flite"), reason="needs flite, to say the wake word")

TOKEN = "sixteen-letters-or-more"
PLACES = {"kitchen": [1.0, 1.0, 1.0], "sofa": [5.8, 1.2, 0.8], "desk": [3.4, 4.2, 0.9]}
GAINS = [0.25, 2.0, 1.0]
"""The sofa is the loudest even for a talker in the kitchen."""
TURNS = [("kitchen", "rms"), ("desk", "rms"), ("sofa", "awb"), ("kitchen", "rms")]
"""Which satellite the talker is near, and flite's voice."""
LEAD_S, TURN_S = 2.0, 4.0
CHUNK = 1024


def room_audio(folder):
    """`(samples, satellites)`."""
    room = pyroomacoustics.ShoeBox([7, 5, 2.6], RATE, materials=pyroomacoustics.Material(0.35), max_order=17)
    room.add_microphone_array(np.array(list(PLACES.values())).T)
    for turn, (near, voice) in enumerate(TURNS):
        subprocess.run(["flite", "-voice", voice, "-t", "okay nabu", "-o", folder / "word.wav"], check=True)
        mouth = [*(0.7 * np.array(PLACES[near][:2]) + 0.3 * np.array([3.5, 2.5])), 1.5]
        room.add_source(mouth, signal=load_audio(folder / "word.wav")[:, 0], delay=LEAD_S + turn * TURN_S)
    room.simulate()
    heard = room.mic_array.signals.T * 0.3 / np.abs(room.mic_array.signals).max()
    heard = np.pad(heard, ((0, RATE), (0, 0)))
    return (heard + noise(heard.shape, 0.0007)) * GAINS


async def satellite(uri, signal, start_at):
    """Streams a microphone in real time, as wyoming-satellite does. Gives the turns in which it was woken."""
    turns, samples = [], np.rint(signal * 32767).astype("<i2")

    async def listen():
        while event := await client.read_event():
            turns.append(int((Detection.from_event(event).timestamp / 1000 - LEAD_S) // TURN_S))

    async with AsyncClient.from_uri(uri) as client:
        listening = asyncio.create_task(listen())
        await client.write_event(Detect(["okay_nabu"]).event())
        await client.write_event(AudioStart(RATE, 2, 1).event())
        for end in range(CHUNK, len(samples), CHUNK):
            await asyncio.sleep(start_at + end / RATE - time.time())
            await client.write_event(AudioChunk(RATE, 2, 1, samples[end - CHUNK : end].tobytes(), end // 16).event())
        async with asyncio.timeout(20):
            while len(TURNS) - 1 not in turns:
                await asyncio.sleep(0.03)
        listening.cancel()
    return turns


def test_the_nearest_satellite_answers_and_all_do_once_the_access_point_is_gone(network, tmp_path):
    audio, port = room_audio(tmp_path), free_port()
    service = network.launch([sys.executable, "-P", ROOT / "tests" / "support" / "wake_service.py", port])
    access_point = network.access_point("--token", TOKEN, http="127.0.0.1:0")
    url = access_point.url.partition("#")[0]
    gates = [network.wake_gate(f"tcp://127.0.0.1:{port}", url, name, "--token", TOKEN) for name in PLACES]
    wait_for(lambda: "listening" in service.log())
    start_at = time.time() + 2
    for path in write_files(tmp_path, audio, PLACES):
        network.node(access_point, path, "--start-at", start_at)

    async def play():
        before_the_last_turn_s = start_at + LEAD_S + (len(TURNS) - 1) * TURN_S - time.time()
        asyncio.get_running_loop().call_later(before_the_last_turn_s, access_point.process.kill)
        return await asyncio.gather(*map(satellite, [gate.uri for gate in gates], audio.T, [start_at] * len(gates)))

    woken, logs = dict(zip(PLACES, asyncio.run(play()), strict=True)), [gate.log() for gate in gates]
    assert woken == {"kitchen": [0, 3], "desk": [1, 3], "sofa": [2, 3]}, logs
    assert [(log.count("held back"), log.count("unchecked")) for log in logs] == [(2, 1)] * 3, logs

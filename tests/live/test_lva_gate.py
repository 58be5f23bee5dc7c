"""The gate as a process, between Home Assistant's own client and a stand-in for linux-voice-assistant."""

import asyncio
import contextlib
import re
import time
from functools import partial
from types import SimpleNamespace

import pytest
from aiohttp import web

from micscout.access_point import Utility
from network import ANY, next_message

pytest.importorskip("aioesphomeapi")

from aioesphomeapi import api_pb2 as api

from lva import Satellite, until

WORD = "Okay Nabu"


async def gate_for(network, satellite, url, name):
    gate = network.start("wake-gate", "--listen", ANY, *satellite.flags, "--ap", url, "--name", name)
    await until(lambda: "following" in gate.log())
    gate.port = int(re.search(r"listens on \S+:(\d+),", gate.log())[1])
    return gate


@contextlib.asynccontextmanager
async def house(network):
    """The access point notes each claim's query and each mute, and answers claims from the queue `grants`."""
    made = SimpleNamespace(claims=[], mutes=[], grants=asyncio.Queue())

    async def handle(request):
        if request.method == "POST":
            made.claims.append(dict(request.query))
            return web.json_response({"granted": await made.grants.get(), "winner": "hall"})
        made.mutes += [request.method] * request.path.startswith("/mute/")
        return web.json_response({"stats": {"nodes": {"kitchen": {}}}})

    server = await asyncio.get_running_loop().create_server(web.Server(handle), "127.0.0.1", 0)
    with contextlib.closing(server):
        async with Satellite() as made.satellite:
            url = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
            made.gate = await gate_for(network, made.satellite, url, "kitchen")
            made.client, made.got = await made.satellite.adopt(made.gate.port)
            yield made
    assert "Traceback" not in made.gate.log()


async def detect(home, *grants):
    """The event, and once that is claimed, the request that follows the chime."""
    claims = len(home.claims)
    await home.satellite.emit("wake_word_detected")
    await until(lambda: len(home.claims) == claims + 1)
    home.satellite.request(WORD)
    for granted in grants:
        home.grants.put_nowait(granted)
    await until(lambda: len(home.claims) == claims + max(len(grants), 1))


async def round_trip(home):
    """All that the satellite has sent so far has passed the gate."""
    home.satellite.send(api.PingRequest())
    home.satellite.received.clear()
    await until(lambda: api.PingResponse() in home.satellite.received)


def test_only_the_run_of_a_refused_word_is_ended(network):
    async def main():
        async with house(network) as home:
            await detect(home, False, False)
            await until(lambda: len(home.satellite.run_events()) == 3)
            start, error, end = home.satellite.run_events()
            assert (start.event_type, end.event_type) == (api.VOICE_ASSISTANT_RUN_START, api.VOICE_ASSISTANT_RUN_END)
            assert error.event_type == api.VOICE_ASSISTANT_ERROR and error.data[0].value == "duplicate_wake_up_detected"
            assert api.VoiceAssistantResponse() in home.satellite.received
            assert home.claims[0] == {} and home.claims[1]["phrase"] == WORD

            home.satellite.request("", b"button" * 5000)
            await until(lambda: len(home.got) == 2)
            assert home.got == [None, b"button" * 5000] and len(home.claims) == 2

            for grants in [(True, False), (False, True), ()]:  # it wins, it lost to another word, or nobody tells it
                home.got.clear()
                await detect(home, *grants)
                await until(lambda: home.got == [WORD, b"sound"])
            assert len(home.satellite.run_events()) == 3
            outcomes = re.findall(f"heard '{WORD}': ([a-z ]+)", home.gate.log())
            assert outcomes == ["held back", "passed on", "passed on", "passed on unchecked"]

    asyncio.run(main())


def test_it_tells_what_the_satellite_does_and_claims_only_what_can_be_answered(network):
    async def main():
        async with house(network) as home:
            satellite = home.satellite
            for state in (api.MEDIA_PLAYER_STATE_PLAYING, api.MEDIA_PLAYER_STATE_PAUSED):
                satellite.send(api.MediaPlayerStateResponse(key=1, state=state, volume=0.5))
                await round_trip(home)
                await detect(home, True, False)
            await satellite.emit("tts_speaking")
            await detect(home, True, False)
            assert [claim.get("playing") for claim in home.claims[::2]] == ["true", None, "true"]

            home.grants.put_nowait(True)
            satellite.request(WORD, b"early")  # as with --listen-during-wake-sound, it overtakes its event
            await until(lambda: b"early" in home.got)
            assert home.claims[6:] == [{"phrase": WORD}]

            await satellite.peripherals[-1].send_str("[no event")
            await satellite.emit("muted", muted=True)
            await until(lambda: home.mutes.count("PUT") > 1)
            await satellite.emit("muted", muted=False)
            await until(lambda: home.mutes[-1] == "DELETE")

            await home.client.disconnect(force=True)
            await until(satellite.writer.is_closing)
            await satellite.emit("wake_word_detected")
            await until(lambda: "Home Assistant is not connected" in home.gate.log())

            await satellite.events.cleanup()
            await until(lambda: "cannot reach the satellite's events" in home.gate.log())
            _, got = await satellite.adopt(home.gate.port)
            satellite.request(WORD)
            await until(lambda: got == [WORD, b"sound"])
            assert len(home.claims) == 7

            for nonsense in (b"GET / HTTP/1.1\r\n", b"\1\0\0", b"\0\xff\xff\xff\x7f\1", b"\0\2\x59\x0a\x7f"):
                reader, writer = await asyncio.open_connection("127.0.0.1", home.gate.port)
                with contextlib.closing(writer):
                    writer.write(nonsense)
                    assert await asyncio.wait_for(reader.read(), 20) == b""
            assert home.gate.log().count("hanging up") == 4

    asyncio.run(main())


def test_the_nearer_satellite_answers_though_the_other_is_first(network, room_files):
    access_point = network.access_point(http="127.0.0.1:0")
    start_at = time.time() + 2
    for path in (room_files[0], room_files[3]):
        network.node(access_point, path, "--loop", "--start-at", start_at)

    def is_clear(estimate):
        return len(estimate.nodes) == 2 and estimate.active and estimate.time > start_at + 1.5

    async def main():
        async with Satellite() as near, Satellite() as far:
            gates = await asyncio.gather(*map(partial(gate_for, network), (near, far), [access_point.url] * 2, "ad"))
            (_, near_got), (_, far_got) = await near.adopt(gates[0].port), await far.adopt(gates[1].port)
            await asyncio.to_thread(next_message, network.subscriber(access_point), Utility, is_clear)
            for satellite in (far, near):
                await satellite.emit("wake_word_detected")
            await until(lambda: "may answer" in access_point.process.log())
            far.request(WORD), near.request(WORD)
            await until(lambda: len(far.run_events()) == 3 and near_got == [WORD, b"sound"])
            assert not far_got and not near.run_events()

    asyncio.run(main())

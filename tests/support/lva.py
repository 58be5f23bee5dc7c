"""A stand-in for linux-voice-assistant, and Home Assistant's own client. Both use aioesphomeapi's messages."""

import asyncio
import contextlib

from aioesphomeapi import APIClient
from aioesphomeapi import api_pb2 as api
from aioesphomeapi._frame_helper.packets import make_plain_text_packets
from aioesphomeapi.core import MESSAGE_TYPE_TO_PROTO
from aiohttp import web

KINDS = {proto: kind for kind, proto in MESSAGE_TYPE_TO_PROTO.items()}
REPLIES = {
    api.HelloRequest: api.HelloResponse(api_version_major=1, api_version_minor=10, name="lva"),
    api.DeviceInfoRequest: api.DeviceInfoResponse(name="lva", friendly_name="Küche " * 50),
    api.PingRequest: api.PingResponse(),
    api.DisconnectRequest: api.DisconnectResponse(),
}


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.01)


async def _varint(reader):
    byte = (await reader.readexactly(1))[0]
    return byte if byte < 128 else byte - 128 + 128 * await _varint(reader)


class Satellite(contextlib.AsyncExitStack):
    """`flags` are the gate's for it, and `received` has what came over its API."""

    async def __aenter__(self):
        self.received, self.peripherals, self.writer = [], [], None
        server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.callback(server.close)
        app = web.Application()
        app.router.add_get("/", self._serve_events)
        self.events = web.AppRunner(app, shutdown_timeout=0.01)
        await self.events.setup()
        self.push_async_callback(self.events.cleanup)
        await web.TCPSite(self.events, "127.0.0.1", 0).start()
        self.flags = ["--satellite", f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"]
        self.flags += ["--events", f"ws://127.0.0.1:{self.events.addresses[0][1]}"]
        return self

    async def _serve(self, reader, writer):
        self.writer = writer
        with contextlib.closing(writer), contextlib.suppress(EOFError, OSError, asyncio.CancelledError):
            while True:
                _, size, kind = [await _varint(reader) for _ in range(3)]
                self.received.append(message := MESSAGE_TYPE_TO_PROTO[kind].FromString(await reader.readexactly(size)))
                if type(message) in REPLIES:
                    self.send(REPLIES[type(message)])

    async def _serve_events(self, request):
        await (socket := web.WebSocketResponse()).prepare(request)
        await socket.send_json({"event": "snapshot", "data": {"muted": False}})
        self.peripherals.append(socket)
        async for _ in socket:
            pass
        return socket

    def send(self, *messages):
        self.writer.writelines(make_plain_text_packets([(KINDS[type(m)], m.SerializeToString()) for m in messages]))

    def request(self, phrase, audio=b"sound"):
        self.send(api.VoiceAssistantRequest(start=True, wake_word_phrase=phrase), api.VoiceAssistantAudio(data=audio))

    async def emit(self, event, **data):
        await self.peripherals[-1].send_json({"event": event} | ({"data": data} if data else {}))

    def run_events(self):
        return [message for message in self.received if isinstance(message, api.VoiceAssistantEventResponse)]

    async def adopt(self, port):
        """Connects the client through a gate. Its `got` has each run's phrase and audio."""
        client, got = APIClient("127.0.0.1", port, None), []

        async def start(conversation, flags, settings, phrase):
            got.append(phrase)
            return 0

        async def take(data, *_):
            got.append(data)

        await client.connect()
        self.push_async_callback(client.disconnect, True)
        client.subscribe_voice_assistant(handle_start=start, handle_stop=take, handle_audio=take)
        assert (await client.device_info()).friendly_name == REPLIES[api.DeviceInfoRequest].friendly_name
        return client, got

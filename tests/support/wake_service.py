"""A Wyoming wake-word service around microWakeWord's "okay nabu": `python wake_service.py PORT`."""

import asyncio
import sys

from pymicro_wakeword import MicroWakeWord, MicroWakeWordFeatures, Model
from wyoming.audio import AudioChunk
from wyoming.server import AsyncEventHandler, AsyncTcpServer
from wyoming.wake import Detection

REFRACTORY_MS = 2000
"""As in wyoming-microwakeword."""


class Listener(AsyncEventHandler):
    def __init__(self, *streams):
        super().__init__(*streams)
        self._features, self._detector = MicroWakeWordFeatures(), MicroWakeWord.from_builtin(Model.OKAY_NABU)
        self._deaf_until_ms = 0

    async def handle_event(self, event):
        if AudioChunk.is_type(event.type):
            chunk = AudioChunk.from_event(event)
            for features in self._features.process_streaming(chunk.audio):
                if self._detector.process_streaming(features) and chunk.timestamp >= self._deaf_until_ms:
                    self._deaf_until_ms = chunk.timestamp + REFRACTORY_MS
                    await self.write_event(Detection(Model.OKAY_NABU.value, chunk.timestamp).event())
        return True


async def main(port):
    await AsyncTcpServer("127.0.0.1", port).start(Listener)
    print("listening", file=sys.stderr, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))

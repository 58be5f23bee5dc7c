"""TCP relays on loopback that delay, jitter, throttle and black out."""

import asyncio
import contextlib
import random
import threading
from collections.abc import Callable

from ...common.grid import Seconds
from ...common.net.endpoints import Endpoint
from ..scene import LinkQuality

_QUEUE = 256
_GHOST_S = 10.0
"""How long the far end of a cut connection is kept open, unaware."""


class _Connection:
    """One that lives to see a blackout is dead for good: it takes bytes, and passes on nothing, not even a close."""

    def __init__(self, link: LinkQuality, now: Callable[[], Seconds], rng: random.Random) -> None:
        self._link, self._now, self._rng = link, now, rng
        self._opened_s = now()

    def is_cut(self) -> bool:
        return any(start <= self._now() and self._opened_s < end for start, end in self._link.blackouts_s)

    async def pump(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter | None) -> None:
        queue: asyncio.Queue[tuple[Seconds, bytes]] = asyncio.Queue(_QUEUE)
        delivery = asyncio.create_task(self._deliver(queue, writer))
        link, sent_s = self._link, -1e9
        try:
            with contextlib.suppress(OSError):
                while data := await reader.read(1448):
                    sent_s = max(sent_s, self._now()) + (
                        8 * len(data) / link.bits_per_second if link.bits_per_second else 0
                    )
                    await queue.put((sent_s + (link.delay_ms + self._rng.uniform(0, link.jitter_ms)) / 1000, data))
            await queue.join()
        finally:
            delivery.cancel()

    async def _deliver(self, queue: asyncio.Queue[tuple[Seconds, bytes]], writer: asyncio.StreamWriter | None) -> None:
        while True:
            due_s, data = await queue.get()
            if (wait_s := due_s - self._now()) > 0:
                await asyncio.sleep(wait_s)
            if writer is not None and not writer.is_closing() and not self.is_cut():
                writer.write(data)
                with contextlib.suppress(OSError):
                    await writer.drain()
            queue.task_done()


class Relays:
    """All links, in one thread. `now` gives true time."""

    def __init__(self, target: Endpoint, now: Callable[[], Seconds], seed: int = 0) -> None:
        self._target, self._now, self._rng = target, now, random.Random(seed)
        self._servers: list[asyncio.Server] = []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def add(self, link: LinkQuality) -> Endpoint:
        """Where to connect to reach the target through such a link."""
        starting = asyncio.start_server(lambda *near: self._serve(link, *near), "127.0.0.1", 0)
        self._servers.append(asyncio.run_coroutine_threadsafe(starting, self._loop).result())
        return Endpoint("127.0.0.1", self._servers[-1].sockets[0].getsockname()[1])

    async def _serve(
        self, link: LinkQuality, near_reader: asyncio.StreamReader, near_writer: asyncio.StreamWriter
    ) -> None:
        connection, writers = _Connection(link, self._now, self._rng), [near_writer]
        pumps: list[asyncio.Task[None]] = []
        try:
            if connection.is_cut():
                await connection.pump(near_reader, None)
                return
            far_reader, far_writer = await asyncio.open_connection(self._target.host, self._target.port)
            writers.append(far_writer)
            pumps += map(
                asyncio.create_task,
                (connection.pump(near_reader, far_writer), connection.pump(far_reader, near_writer)),
            )
            await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
            if connection.is_cut():
                await asyncio.wait(pumps, timeout=_GHOST_S)
        except (OSError, asyncio.CancelledError):
            pass  # the access point is down, or the emulator is done
        finally:
            for pump in pumps:
                pump.cancel()
            for writer in writers:
                writer.close()

    def close(self) -> None:
        async def finish() -> None:
            for server in self._servers:
                server.close()
            while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)

        asyncio.run_coroutine_threadsafe(finish(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

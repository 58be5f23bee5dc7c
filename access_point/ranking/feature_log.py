"""Recordings of the feature stream: a magic line, then records of length, CRC-32 and msgpack.

Each record is handed to the system as it is written, so a crash costs at most the last one.
"""

import io
import logging
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np

from ...common.errors import MicscoutError
from ...common.protocol.streams import STREAMS
from ...common.protocol.wire import MalformedError, name_problem, unpack
from ...common.text import check_version
from ..network.aligner import Batch
from ..network.members import MAX_NODES
from .estimators.registry import Recipe

log = logging.getLogger(__name__)

MAGIC = b"micscout features\n"
RECORDING_VERSION = 2
"""Version 2 may have further headers, where the access point changed its model."""
_PREFIX = struct.Struct("<II")
_MAX_RECORD_BYTES = 16_000_000


class Header(NamedTuple):
    estimator: str
    stream: str
    model_hash: str
    timing: str
    select: int

    @classmethod
    def of(cls, recipe: Recipe, timing: str, select: int) -> "Header":
        return cls(recipe.name, recipe.stream.name, recipe.model.hash if recipe.model else "", timing, select)


class Recorder:
    def __init__(self, path: Path, header: Header) -> None:
        self._path = path
        try:
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise MicscoutError(f"{path} exists already; a recording never overwrites a file") from None
        except OSError as error:
            raise MicscoutError(f"cannot write {path}: {error.strerror}") from None
        self._names: tuple[str, ...] = ()
        self._put({"version": RECORDING_VERSION, **header._asdict()}, MAGIC)

    def change(self, header: Header) -> None:
        """The batches from here on belong to another estimator."""
        self._put(header._asdict())

    def write(self, batch: Batch, grid_origin: float) -> None:
        record = {
            "origin": grid_origin,
            "frames": batch.frames.tolist(),
            "present": np.packbits(batch.present).tobytes(),
            "data": batch.data[batch.present].tobytes(),
        }
        if batch.names != self._names:
            record["names"] = self._names = batch.names
        self._put(record)

    def _put(self, record: dict[str, Any], before: bytes = b"") -> None:
        if self._file.closed:
            return
        body = msgpack.packb(record)
        try:
            self._file.write(before + _PREFIX.pack(len(body), zlib.crc32(body)) + body)
        except OSError as error:
            log.error("stopped recording to %s: %s; the ranking goes on", self._path, error.strerror)
            self.close()

    def close(self) -> None:
        self._file.close()


class Playback:
    def __init__(self, file: io.BufferedIOBase, label: str) -> None:
        self._file, self._label = file, label
        if file.read(len(MAGIC)) != MAGIC or (fields := self._next()) is None:
            raise MicscoutError(f"{label} is not a recording made by `micscout ap --record`")
        check_version(fields.get("version"), RECORDING_VERSION, label, "recording")
        self.header = self._header_of(fields)
        """That of the newest batch that was read."""

    def _header_of(self, fields: dict[str, Any]) -> Header:
        values = [fields.get(name) for name in Header._fields]
        well_typed = [type(value) for value in values] == list(Header.__annotations__.values())
        if not well_typed or fields["stream"] not in STREAMS:
            raise self._damaged()
        return Header._make(values)

    def _damaged(self) -> MicscoutError:
        return MicscoutError(f"{self._label} is damaged before byte {self._file.tell()}")

    def _next(self) -> dict[str, Any] | None:
        prefix = self._file.read(_PREFIX.size)
        if not prefix:
            return None
        size, checksum = _PREFIX.unpack(prefix.ljust(_PREFIX.size, b"\0"))
        if size > _MAX_RECORD_BYTES:
            raise self._damaged()
        body = self._file.read(size)
        # After a power cut, a file may end in zeros as well as in the middle of a record.
        if not size or len(body) < size or zlib.crc32(body) != checksum:
            if any(chunk.strip(b"\0") for chunk in iter(lambda: self._file.read(1 << 16), b"")):
                raise self._damaged()
            log.warning("%s ends in an unfinished record, as after a crash; all before it was read", self._label)
            return None
        try:
            record = unpack(body)
        except MalformedError:
            raise self._damaged() from None
        if not isinstance(record, dict):
            raise self._damaged()
        return record

    def __iter__(self) -> Iterator[tuple[Batch, float]]:
        """Each batch, with the Unix time of grid time 0."""
        names: tuple[str, ...] = ()
        newest = -1
        while (record := self._next()) is not None:
            if "estimator" in record:
                self.header = self._header_of(record)
                continue
            try:
                if "names" in record:
                    names = _checked_names(record["names"])
                batch = _batch(record, names, STREAMS[self.header.stream].frame_bytes, newest)
                if type(record["origin"]) is not float or not abs(record["origin"]) < 1e18:
                    raise ValueError
            except (KeyError, TypeError, ValueError):
                raise self._damaged() from None
            newest = int(batch.frames[-1])
            yield batch, record["origin"]


def _checked_names(names: Any) -> tuple[str, ...]:
    if type(names) is not list or len(names) > MAX_NODES or len(set(names)) < len(names):
        raise ValueError
    if any(type(name) is not str or name_problem(name) for name in names):
        raise ValueError
    return tuple(names)


def _batch(record: dict[str, Any], names: tuple[str, ...], frame_bytes: int, newest: int) -> Batch:
    frames, cells = record["frames"], len(record["frames"]) * len(names)
    if not 0 < cells <= 8 * len(record["present"]) or cells * frame_bytes > _MAX_RECORD_BYTES:
        raise ValueError
    if any(type(b) is not int or not a < b < 2**53 for a, b in zip([newest, *frames], frames, strict=False)):
        raise ValueError
    bits = np.unpackbits(np.frombuffer(record["present"], np.uint8), count=cells)
    present = bits.astype(bool).reshape(len(frames), len(names))
    sent = np.frombuffer(record["data"], np.uint8).reshape(int(present.sum()), frame_bytes)
    if not present.any(axis=1).all():
        raise ValueError
    data = np.zeros((*present.shape, frame_bytes), np.uint8)
    data[present] = sent
    return Batch(names, np.array(frames), data, present)

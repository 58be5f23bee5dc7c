"""What a scene is: a room, talkers, microphones, noise and faults. docs/scenes.md lists every key."""

import itertools
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

SCENE_VERSION = 1
MAX_MICROPHONES = 64
MAX_DURATION_S = 600.0

Position = tuple[float, float, float]
Time = Annotated[float, Field(ge=0)]
Level = Annotated[float, Field(ge=-120, le=120)]
Side = Annotated[float, Field(ge=1.5, le=30)]
FaultKind = Literal["dead", "dropouts", "hum", "knocks", "clipping", "nan"]


def _in_order(intervals: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    times = [time for interval in intervals for time in interval]
    if times != sorted(times) or any(start == end for start, end in intervals):
        raise ValueError("each interval must end after it starts, and before the next one starts")
    return intervals


Intervals = Annotated[tuple[tuple[Time, Time], ...], AfterValidator(_in_order)]
Share = Annotated[float, Field(ge=0, le=1)]
Excerpt = Annotated[tuple[Share, Share], AfterValidator(lambda shares: _in_order((shares,))[0])]
UNHEARD_DB = -120.0
"""A talker this far down does not reach a microphone at all."""


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Room(Table):
    """A shoebox to simulate, or the name of a file of measured responses."""

    size_m: tuple[Side, Side, Side] | None = None
    t60_s: float = Field(default=0.5, ge=0, le=3)
    treble_t60_ratio: float = Field(default=1.0, ge=0.2, le=1.5)
    scattering: float = Field(default=0.0, ge=0, le=0.9)
    responses: str | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.size_m is None) == (self.responses is None):
            raise ValueError("give either size_m (a simulated room) or responses (a measured one)")
        return self


class Waypoint(Table):
    time_s: Time
    position_m: Position


class Source(Table):
    """What a talker and a loudspeaker have in common."""

    sound: Literal["speech", "television", "music"] = "speech"
    excerpt: Excerpt = (0.0, 1.0)
    level_db: Level = 0.0
    response_db: tuple[Level, ...] = ()
    directivity: float = Field(default=0.0, ge=0, le=0.5)
    azimuth_deg: float = 0.0
    speed: float = Field(default=1.0, ge=0.5, le=2)


class Talker(Source):
    path: tuple[Waypoint, ...] = ()
    sway_m: float = Field(default=0.02, ge=0, le=0.3)
    speaks_s: Intervals = ((1.0, MAX_DURATION_S),)
    sex: Literal["F", "M"] | None = None
    one_voice: bool = False

    @model_validator(mode="after")
    def _path_in_order(self) -> Self:
        if any(b.time_s <= a.time_s for a, b in zip(self.path, self.path[1:], strict=False)):
            raise ValueError("the times of the path must increase")
        return self


class Loudspeaker(Source):
    """It plays throughout. Whatever it plays, it counts as noise."""

    position_m: Position
    low_cut_hz: float = Field(default=120.0, ge=20, le=2000)


class Noise(Table):
    sound: str = "white"
    snr_db: Level = 10.0
    spread: Literal["independent", "diffuse"] = "independent"
    position_m: Position | None = None
    response_db: tuple[Level, ...] = ()
    speed: float = Field(default=1.0, ge=0.25, le=4)
    flutter_db: float = Field(default=0.0, ge=0, le=30)


class Breakage(Table):
    kind: FaultKind
    start_s: Time = 0.0
    severity: float = Field(default=0.5, ge=0, le=1)


class Gate(Table):
    threshold: Share = 0.35
    hold_s: float = Field(default=0.1, ge=0, le=5)
    fade_s: float = Field(default=0.005, ge=0, le=0.5)
    depth_db: float = Field(default=UNHEARD_DB, ge=UNHEARD_DB, le=0)


class Processing(Table):
    """What a phone or a recorder does to its sound, in this order."""

    suppression: int = Field(default=0, ge=0, le=4)
    gain_control: bool = False
    gate: Gate | None = None
    codec: Literal["opus", "aac", "mp3"] | None = None
    kbit_per_second: int = Field(default=24, ge=8, le=96)


class Process(Table):
    """When the emulator runs a process."""

    start_s: Time = 0.0
    off_s: Intervals = ()


class Node(Process):
    """The board behind a microphone."""

    drift_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    wander_ppm: float = Field(default=0.0, ge=0, le=100)
    wander_period_s: float = Field(default=3600.0, ge=10)
    clock_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    clock_offset_s: float = Field(default=0.0, ge=-1e9, le=1e9)
    wall_jumps_s: tuple[tuple[Time, float], ...] = ()
    overruns_s: Intervals = ()
    share_audio: bool = False


class LinkQuality(Table):
    """The network between a node and the access point, the same in each direction."""

    delay_ms: float = Field(default=0.0, ge=0, le=2000)
    jitter_ms: float = Field(default=0.0, ge=0, le=2000)
    bits_per_second: float | None = Field(default=None, ge=100)
    blackouts_s: Intervals = ()


class Microphone(Table):
    name: str = Field(pattern=r"^\w[\w .-]*$", max_length=32)
    position_m: Position | None = None
    channel: int | None = Field(default=None, ge=0)
    recorder: str | None = Field(default=None, max_length=32)
    pattern: Literal["omni", "cardioid"] = "omni"
    azimuth_deg: float = 0.0
    next_room_m: float | None = Field(default=None, ge=0.5, le=15)
    cover_hz: float | None = Field(default=None, ge=50, le=8000)
    cover_db: float = Field(default=0.0, ge=-80, le=0)
    response_db: tuple[Level, ...] = ()
    self_noise_snr_db: Level | None = None
    self_noise_slope_db: float = Field(default=0.0, ge=-12, le=12)
    bandwidth_hz: float = Field(default=8000.0, ge=500, le=8000)
    gain_db: Level = 0.0
    delay_ms: float = Field(default=0.0, ge=-1000, le=1000)
    hears_db: tuple[Level, ...] = ()
    hum_db: Level | None = None
    processing: Processing = Processing()
    fault: Breakage | None = None
    node: Node = Node()
    link: LinkQuality = LinkQuality()

    def gain_for(self, talker: int) -> float:
        """What `hears_db` leaves of a talker's amplitude."""
        level_db = self.hears_db[talker] if self.hears_db else 0.0
        return 10 ** (level_db / 20) if level_db > UNHEARD_DB else 0.0


class Scene(Table):
    version: int = SCENE_VERSION
    seed: int = Field(default=0, ge=0)
    duration_s: float = Field(default=28.0, ge=3, le=MAX_DURATION_S)
    room: Room
    talker: tuple[Talker, ...] = Field(min_length=1, max_length=8)
    microphone: tuple[Microphone, ...] = Field(min_length=1, max_length=MAX_MICROPHONES)
    noise: tuple[Noise, ...] = Field(default=(), max_length=8)
    loudspeaker: tuple[Loudspeaker, ...] = Field(default=(), max_length=8)
    access_point: Process = Process()

    @property
    def names(self) -> list[str]:
        return [microphone.name for microphone in self.microphone]

    def walks(self) -> list[tuple[float, float]]:
        """The intervals in which a talker moves from one waypoint to another."""
        return sorted(
            (a.time_s, b.time_s)
            for talker in self.talker
            for a, b in zip(talker.path, talker.path[1:], strict=False)
            if a.position_m != b.position_m
        )

    def turns(self) -> list[float]:
        """The times at which another talker takes over."""
        starts = sorted((start, i) for i, talker in enumerate(self.talker) for start, _ in talker.speaks_s)
        return [time for (_, before), (time, who) in itertools.pairwise(starts) if who != before]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        folded = [name.casefold() for name in self.names]
        for microphone in self.microphone:
            label = f"microphone '{microphone.name}'"
            if folded.count(microphone.name.casefold()) > 1:
                raise ValueError(f"two microphones are named '{microphone.name}'")
            if len(microphone.hears_db) not in (0, len(self.talker)):
                raise ValueError(f"{label} needs one hears_db for each of the {len(self.talker)} talkers")
            if self.room.size_m is not None:
                self._check_inside(label, microphone.position_m)
            elif microphone.channel is None:
                raise ValueError(f"{label} needs a channel, since the room is measured")
        if self.room.size_m is None:
            if len(self.talker) > 1 or self.talker[0].path or any(n.position_m for n in self.noise):
                raise ValueError("a measured room has one talker with no path, and no noise with a position")
            if self.loudspeaker:
                raise ValueError("a measured room has responses from one place only, so it has no loudspeaker")
        else:
            for number, talker in enumerate(self.talker, 1):
                if not talker.path:
                    raise ValueError(f"talker {number} needs a path of at least one waypoint")
                for waypoint in talker.path:
                    self._check_inside(f"talker {number} at {waypoint.time_s:g} s", waypoint.position_m)
            for number, noise in enumerate(self.noise, 1):
                if noise.position_m is not None:
                    self._check_inside(f"noise {number}", noise.position_m)
            for number, loudspeaker in enumerate(self.loudspeaker, 1):
                self._check_inside(f"loudspeaker {number}", loudspeaker.position_m)
        if not any(m.gain_for(k) for m in self.microphone for k in range(len(self.talker))):
            raise ValueError("no microphone hears any talker: see hears_db")
        if all(start >= self.duration_s - 0.5 for talker in self.talker for start, _ in talker.speaks_s):
            raise ValueError("nobody speaks before the scene ends: see speaks_s and duration_s")
        return self

    def _check_inside(self, label: str, position: Position | None) -> None:
        size = self.room.size_m
        assert size is not None
        if position is None:
            raise ValueError(f"{label} needs a position_m")
        if not all(0 < x < side for x, side in zip(position, size, strict=True)):
            room = " x ".join(f"{side:g}" for side in size)
            raise ValueError(f"{label} is outside the room: {list(position)} in {room} m")

"""The feature streams that a node can send, and the layout of their frames.

A frame is one header byte, then the stream's quantised features. The header holds the fault that the node
saw in the audio (top three bits) and the level over the noise floor (low five bits).
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from ..grid import HOP_S
from .codec import Codec, Quantiser

LEVEL_BITS = 5
LEVEL_MASK = 2**LEVEL_BITS - 1
LEVEL_STEP_DB = 1.5

SCOUT_STREAMS = {1: "scout", 2: "scout-2"}
"""By the version of the inputs that a model takes."""
SCOUT_BITS = 4
ML_VALUES = 16
MEL_BANDS = 40


class Fault(IntEnum):
    """What is wrong with a microphone. Where several things are, the highest number is reported."""

    OK = 0
    CLIPPING = 1
    SILENT = 2
    DROPOUTS = 3
    INVALID = 4
    HUM = 5
    KNOCKS = 6


_SHARE = Quantiser(0, 1, knee=0.02)
_ENERGY = Quantiser(0, 1e12, bits=12, knee=1e-20)

FEATURES = {
    "td_envelope": Quantiser(0, 1e5, bits=12, knee=1e-10),
    "td_zcr": Quantiser(0, 1, knee=0.2),
    "td_entropy": Quantiser(0, 5),
    "td_centroid": Quantiser(0, 1),
    "td_spread": Quantiser(0, 0.5),
    "td_skewness": Quantiser(-8, 8, knee=0.1),
    "td_kurtosis": Quantiser(0, 100, knee=1),
    "sd_centroid": Quantiser(0, 8000, knee=2000),
    "sd_spread": Quantiser(0, 4000),
    "sd_skewness": Quantiser(-30, 30, knee=0.3),
    "sd_kurtosis": Quantiser(1, 1000, knee=0.1),
    "sd_slope": Quantiser(-6, 6),
    "sd_flatness_power": Quantiser(0, 1, knee=0.001),
    "sd_flatness_amplitude": Quantiser(0, 1),
    "sd_rolloff": Quantiser(0, 8000, knee=1000),
    "sd_flux": _ENERGY,
    "sd_fluxnorm": Quantiser(0, 100, knee=0.1),
    "sd_variation": _SHARE,
}
"""The paper's 18 features."""

PAPER_FEATURES = ("td_skewness", "sd_slope", "sd_kurtosis", "sd_fluxnorm")


@dataclass(frozen=True)
class Stream:
    name: str
    stride: int
    """Blocks to a frame. A frame is stamped with its last block."""
    columns: dict[str, Quantiser]
    extractor: str
    """`MODULE:CLASS` in `node/features/`. It is only named here, since the access point imports none of a node."""
    learned: bool = False
    """Whether the node needs the model file."""
    keeps_silence: bool = False
    """Whether digital silence is described like any other sound, since it may be a gate and no fault."""
    finds_hum: bool = False
    """Whether the node looks for the lines of the mains."""

    @cached_property
    def codec(self) -> Codec:
        return Codec(list(self.columns.values()))

    @cached_property
    def frame_bytes(self) -> int:
        return 1 + self.codec.size

    @property
    def frame_s(self) -> float:
        return self.stride * HOP_S

    @property
    def bits_per_second(self) -> float:
        return 8 * self.frame_bytes / self.frame_s


def _numbered(prefix: str, count: int, quantiser: Quantiser) -> dict[str, Quantiser]:
    return {f"{prefix}{i}": quantiser for i in range(count)}


_SCOUT_VALUE = Quantiser(-1, 1, SCOUT_BITS)
_FOUR = {name: FEATURES[name] for name in PAPER_FEATURES} | {"energy": _ENERGY}

STREAMS = {
    stream.name: stream
    for stream in (
        Stream("energy", 4, {"energy": _ENERGY}, "plain:Energy"),
        Stream("bands", 4, _numbered("variance", MEL_BANDS, Quantiser(0, 1000, knee=0.002)), "plain:Bands"),
        Stream("four", 1, _FOUR | {"structure": Quantiser(-8, 6, bits=12)}, "plain:Four"),
        Stream("four-entropy", 1, _FOUR | {"structure": Quantiser(-7, 0, bits=12)}, "plain:FourWithEntropy"),
        Stream("eighteen", 1, FEATURES, "plain:Eighteen"),
        Stream("ml", 1, _numbered("value", ML_VALUES, Quantiser(-1, 1)), "learned:MlExtractor", learned=True),
        Stream("scout", 4, _numbered("value", 16, _SCOUT_VALUE), "learned:ScoutExtractor", learned=True),
        Stream(
            "scout-2",
            4,
            _numbered("value", 24, _SCOUT_VALUE),
            "learned:ScoutExtractor",
            learned=True,
            keeps_silence=True,
            finds_hum=True,
        ),
    )
}

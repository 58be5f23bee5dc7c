"""Ranking recordings, lining them up and mixing them, with the code that runs live."""

from .alignment.findings import Finding
from .alignment.lineup import Piece
from .api import AlignResult, RankResult, align, mix, rank
from .ranking.job import RankedMicrophone
from .ranking.segment_ranking import RankedSegment, SegmentMicrophone
from .reading.segments import Segment
from .writing.mix_job import MixResult

__all__ = [
    "AlignResult",
    "Finding",
    "MixResult",
    "Piece",
    "RankResult",
    "RankedMicrophone",
    "RankedSegment",
    "Segment",
    "SegmentMicrophone",
    "align",
    "mix",
    "rank",
]

"""Ranking recordings, lining them up and mixing them, with the code that runs live."""

from .alignment.lineup import Piece
from .api import AlignResult, RankResult, align, mix, rank
from .job import RankedMicrophone
from .mix_job import MixResult
from .segment_ranking import RankedSegment, SegmentMicrophone
from .segments import Segment

__all__ = [
    "AlignResult",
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

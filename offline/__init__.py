"""Ranking recordings, lining them up, mixing and separating them, with the code that runs live."""

from .alignment.findings import Finding
from .alignment.lineup import Piece
from .api import AlignResult, RankResult, align, mix, rank, separate
from .ranking.job import RankedMicrophone
from .ranking.segment_ranking import RankedSegment, SegmentMicrophone
from .reading.segments import Segment
from .writing.mix_job import MixResult
from .writing.separate_job import SeparatedPerson, SeparateResult
from .writing.transcripts import Utterance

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
    "SeparateResult",
    "SeparatedPerson",
    "Utterance",
    "align",
    "mix",
    "rank",
    "separate",
]

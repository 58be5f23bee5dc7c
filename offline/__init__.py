"""Ranking recordings and lining them up, with the code that runs live."""

from .alignment.lineup import Piece
from .api import AlignResult, RankResult, align, rank
from .job import RankedMicrophone

__all__ = ["AlignResult", "Piece", "RankResult", "RankedMicrophone", "align", "rank"]

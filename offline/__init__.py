"""Ranking recordings, with the code that runs live."""

from .api import RankResult, rank
from .job import RankedMicrophone

__all__ = ["RankResult", "RankedMicrophone", "rank"]

"""Boolean structure: fault trees, minimal sets and the modes of a system."""

from pycomp.structures.sources import structure
from pycomp.structures.tree import FaultTree

__all__ = ["FaultTree", "structure"]

"""Methods that simulate the unbiased system and select among its trajectories."""

from pycomp.methods.particles.estimators import IPS, IPSM, SMC, Splitting
from pycomp.methods.particles.potentials import LevelAndComponents, WorkingComponents

__all__ = ["IPS", "IPSM", "SMC", "LevelAndComponents", "Splitting", "WorkingComponents"]

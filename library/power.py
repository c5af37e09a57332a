"""Sources of electric power."""

import pycomp as pc
from pycomp.library.equipment import Machine, Repairable


class Grid(Repairable):
    """Off-site power: `failure_rate` is the frequency of losing it, and `repair_rate` that of getting it back."""


class Generator(Machine):
    """A standby generator. Connect its `fuel` and `cooling` if they can be lost."""

    fuel = pc.Need(optional=True)
    cooling = pc.Need(optional=True)

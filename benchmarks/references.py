"""The probabilities of the rare built-in systems, from programs other than pycomp."""

ANSWERS = {"heated-room": 1.307e-5, "dam": 8.113746e-5, "spent-fuel-pool": 5.007e-5}
WITH_TWO_HEATERS = {"two-heater-room": 2.026e-5, **ANSWERS}

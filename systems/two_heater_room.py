"""The heated room with two heaters, each more reliable."""

import functools

from pycomp.systems import heated_room

build = functools.partial(heated_room.build, heaters=2, failure_rate=0.00035, failure_slope=0.000025, gamma=0.001)

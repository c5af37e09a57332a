"""The memory of one sweep, which its compiled parts share."""

from pycomp.engine.kernel.run import Job, Run
from pycomp.native.structs import Floats, Ints, Struct, Words

# A particle's labels. STRUCTURE holds the number of failed components and the switches. The features' cells follow.
NONE, MODE, STRUCTURE, AGE, TIME, RARITY, FEATURES = range(7)
# Bins are hashed into this many slots for each view. Two that collide share their effort, in that view alone.
SLOT_BITS = 15
SLOTS = 1 << SLOT_BITS
# The cells of a distance run from 0, where the route is reached, to this, at the start and beyond.
LEVELS = 58
MOST_DEMANDS = 256
# The dates at which a free sweep selects, and at which the usual course of a feature is known. Between two, the
# committor of a rare accumulation changes by about a factor of two.
DATES = 48
# The draws that a child stands for.
ANY_DRAWS, CENTRAL_DRAWS, TAIL_DRAWS = range(3)
# Why a sweep stops early, besides a fault of the kernel.
FULL = -1


class Particles(Struct):
    states: Floats
    weights: Floats
    parents: Ints  # the row of the history that a particle's failures are credited to, or -1
    copies: Ints
    rarities: Ints  # of the initial values
    count: int
    capacity: int


class Sweep(Struct):
    kernel: int
    run: Run
    job: Job
    stream: Words
    horizon: float
    dates: Floats  # those that are approached in ever shorter steps, and then infinity
    free: int
    loose: int
    unforced: Ints  # for each transition
    event: int  # 1 plus the failure event that counts, or 0 for any
    values: Floats  # a state with the parameters after it, as the two functions read it
    rate_function: int
    feature_function: int
    status: int  # 0, FULL or the kernel's fault
    tolerated: float  # a particle that is lighter than this is dropped if the model fails in it

    # Branching; `Views` describes the tables.
    parents: Particles
    children: Particles
    parent: int
    rarity: int
    transitions: Ints
    order: Ints
    kind_ends: Ints
    kind_count: int
    rate_count: int
    strengths: Floats  # each rate at a moment, and then each timer's hazard over the step
    chances: Floats
    midway: Floats
    start_time: float
    step_end: float
    fired: int
    stride: int  # the thresholds that end a step, if none fires a transition
    passed: int
    script: Ints  # the demands that fail, by their order in the kernel's run
    script_length: int
    script_done: int
    demands: int
    chance: float  # that those fail
    last_chance: float
    draw_count: int
    draws: int
    tilts: Floats

    # Allocation.
    mode_keys: Ints
    failed: Ints
    interruptible: Ints  # for each timer
    features: Floats
    route_count: int
    failing_count: int
    switch_count: int
    deviation_count: int
    courses: Floats  # [deviation, date, mean and standard deviation]
    owned: Ints
    feature_count: int
    labels: Ints
    views: Ints
    view_count: int
    bins: Ints  # [child, view]
    shares: Floats
    keys: Ints
    spare_keys: Ints
    flux: Floats  # the weight that has passed through each bin in this sweep
    known: Floats  # the same in earlier ones; while scouting, in this generation
    effort: Floats
    scouting: int
    budget: float  # steps for the sweep or, while scouting, for each generation
    bulk: float  # particles for a weight of 1, whatever its bins
    guess: float

    # Outcome.
    total: float
    lost: float
    levels: Floats  # [route, level]
    steps: int
    calls: int
    history: Ints  # for each particle that took a step: its parent's row and its bins
    scores: Floats  # [row, 1 + route]
    history_count: int
    history_capacity: int
    credit: Floats
    credited: Ints


as_sweep = Sweep.at

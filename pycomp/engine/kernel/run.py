"""The kernel's data: a run under way, the job it belongs to, and the model's tables."""

from pycomp.compiler.reports import Gauge, Mode, Motion
from pycomp.native.jit import inline
from pycomp.native.structs import Floats, Ints, Struct, Words, address

# How a unit's planned stretch of flow ends.
NOTHING, PIECE, BOUNDARY, JUMP = range(4)
# The parts of the kernel in `Run.deferred`, and what the first may be asked for a unit.
PIECES, RUNGE_KUTTA = range(2)
FIRST_PIECE, NEXT_PIECE, LAST_PIECE = range(PIECE_TASKS := 3)
# Why a run cannot go on.
(
    BAD_RATE,
    BAD_SLOPE,
    OVERFLOW,
    BAD_PROBABILITY,
    BAD_LAW,
    BAD_RESET,
    RESET_CONFLICT,
    UNDEFINED,
    ENDLESS_ROUNDS,
    CHATTER,
    SOLVER_STUCK,
    JOURNAL_FULL,
    STOPPED,
    TOO_LONG,
    LOST_UPDATE,
) = range(1, 16)
# What a job asks the journal for.
EVENTS, NODES, EXPOSURES = 1, 2, 4
# The journal's rows; `pycomp.engine.journal` describes them.
BEGIN, END, SET, FIRED, FAILED_DEMAND, NODE, EXPOSURE, REBIASED, STARTED, STOPPED_TIMER, EXPIRED, DRAWN = range(12)

RECENT = 16
PATH_TERMS = 17
SAMPLES = 7
SEGMENT_PIECES, SEGMENT_TRANSITIONS = 4, 8
# Times closer than this, relatively, are one instant.
INSTANT = 1e-15
# An event this close after an observation time or the horizon, relatively, happens at it.
GRACE = 1e-12
# A jump is dated to where its budget of hazard is spent, within this share of it.
BUDGET_TOLERANCE = 1e-9
# A run that has made the first number of events, at a pace that needs the second to reach the horizon, is refused.
JUDGED_EVENTS, MOST_EVENTS = 1_000_000, 1_000_000_000


class Span(Struct):
    first: int
    last: int


class Reader(Struct):
    unit: int
    weight: float  # what a change of 1 in the slot adds to the key of its mode; NaN if that must be sensed again


class Step(Struct):
    """A Taylor step that `step_cache` keeps. Its key is the first row and the fields up to `rates_exact`."""

    tag: int
    key: float
    start: float
    span: float
    whole: float  # where that span ends
    stiffness: int
    rates_exact: int
    terms: int  # 0 until it is complete
    rows: Floats  # the path's, and then its values and slopes at `end`
    end: float
    next_stiffness: int
    rates_expanded: int
    margins_clear: int
    clear: int


class Unit(Struct):
    """A set of variables and transitions with its own clock. While `open`, its flow is planned up to `end`."""

    sense: int
    decide: int
    plan: int  # and `rates`: one of their two forms, for this job
    unbiased_plan: int
    biased_plan: int
    slopes: int
    margins: int
    rates: int
    unbiased_rates: int
    biased_rates: int
    each_rate: int
    first_order: int
    next_order: int
    sensed: Floats  # the mode's key, and whether a comparison that matters has met a NaN
    lines: Floats  # the modes seen, by a hash of their key
    line_mask: int
    width: int
    first_gauge: int
    first_choice: int
    first_slope: int
    first_coefficient: int
    line: Floats  # the present mode's, in which the next four lie
    mode: Mode
    motions: Motion
    gauges: Gauge
    choices: Ints
    x: Floats
    size: int
    first_slot: int
    has_clock: int
    has_pulses: int  # some of its boundaries mark where a narrow pulse may peak
    gauge_count: int
    choice_count: int
    exports: Ints  # pairs of a place in the line and a slot
    export_count: int
    jumps: Ints
    jump_count: int
    integrands: Ints
    integrand_count: int

    open: int
    touched: int
    dirty: int
    moved: int  # its variables may have changed since it last sensed its mode
    repeating: int
    stalls: int
    opened: float
    opened_row: int
    start: float  # the piece of flow that is planned
    end: float
    event: int
    limit: float  # the first event known in closed form
    limit_event: int
    rates_exact: int
    hazard: float  # the biased and the true total rate on opening
    nominal: float
    projected: float
    spent: float  # their integrals up to `projected`
    spent_nominal: float
    hazards: Floats  # or, where they have no closed form, polynomials over `sampled` from `start`
    sampled: float
    passed: float  # or, where the step gives them, their integrals from its start to `start`
    passed_nominal: float
    reach: float  # the length of the next piece to try
    pieces: int  # since the opening; more than SEGMENT_PIECES if one of them may depend on the date
    spent_by_piece: Floats  # pairs of a biased hazard and a true one

    path: Floats  # the solver's step; `paths` describes it
    stride: int
    channels: int
    convolutions: int
    least_order: int
    terms: int
    evaluated: float
    expanded: int  # the step is a Taylor series,
    rates_expanded: int  # which gives the hazards too,
    margins_clear: int  # and shows that only thresholds can be crossed
    clear: int  # or is known to cross nothing
    primed: int  # the line holds the series' first order for the step's end
    abstaining: int  # how many steps are to pass before a series is tried again
    step_start: float
    step_span: float
    step_end: float
    step: float
    stiffness: int
    steps: Step
    digests: Ints
    step_mask: int


class Transition(Struct):
    slot: int  # of the status
    statuses: int  # where its component's statuses start in `Bias.keys`
    sources: Ints  # 1 for each status that it can fire from
    target: int
    fails_to: int
    continued: int  # unless it fails, the next transition is tried in its place
    latch: int
    draws: Ints
    draw_count: int
    effects: int  # a function that writes the resets' values and then the probability, from slot `outcome` on
    outcome: int
    reads: Ints  # the units whose variables it reads
    read_count: int
    resets: Ints
    reset_count: int
    cumulative: int  # the slot from which `effects` says of each reset whether repeating it changes more; or 0
    first_timer: int  # those of its component
    last_timer: int
    chance: float  # the last draw's probability and odds factor, and what follows from them
    odds: float
    cost: float
    log_scale: float


class Timer(Struct):
    transition: int
    state: Floats  # law, first argument, second argument, start
    law: int  # a function that writes the first three, and the age to start at, from slot `outcome` on
    outcome: int
    reads: Ints
    read_count: int
    due_slot: int
    open: int
    base: float  # the cumulative hazard on opening
    factor: float


class Segment(Struct):
    """From the mode `key` with the variables at `origins`, to `next_key` and `ends`. `cycles` describes it."""

    tag: int  # the `lasting_tag` under which it holds, or 0
    digest: int  # of its start
    other_digest: int  # of the last other start that fell on this place
    key: float
    origins: Floats
    next_key: float
    ends: Floats
    serial: int  # different each time that a segment is learnt
    following: int  # the place of the segment from there
    following_serial: int  # and its serial, when it was last seen to start there
    length: float
    budget: float  # the least that is sure to outlast it
    spent: float  # the biased hazard and the true one, in closed form or in the first piece
    spent_nominal: float
    pieces: int  # 0 in closed form
    later_spent: Floats  # such pairs for the other pieces
    step: float  # the solver's next one, if there are pieces
    cost: float  # of its one demand, if any
    log_scale: float
    fired_before: int  # `Run.fired` when it was being learnt
    count: int
    transitions: Ints
    integrals: Floats


class Bias(Struct):
    """Importance sampling. `update(run, 0)` writes `run.factors`, and may set `run.refresh` to be called again then.

    It is called on a settled state whenever `run.key`, the sum of `keys` over the statuses, has changed, or `always`.
    `odds(run, transition)` gives the factor on the odds of a demand's failing.

    Both of these are optional. `draw(run, draw)` gives a draw's normal score, and sees to the weight itself. `tilts`
    has a row for each draw: the share of its scores that come from another normal law, and that law's mean and spread.
    """

    update: int
    odds: int
    keys: Ints
    always: int
    by_mode: int  # the factors and the odds depend on `run.key` alone
    data: int
    draw: int
    choose: int  # optional: `choose(run, unit)` gives the jump of a unit that has rung, or -1, and sees to the weight
    tilts: Floats


class Row(Struct):
    kind: int
    index: int
    anchor: int
    time: float
    value: float
    factor: float


class Job(Struct):
    """A batch of runs; `Simulator.run` describes it. Arrays have a row for each run, and most may be absent."""

    key: int
    first: int
    count: int
    done: int
    until: float
    untils: Floats
    states: Floats
    origins: Ints
    budgets: Floats
    forced: Ints
    bias: Bias
    listener: int  # `listener(run, 0)` sees each settled state, and pauses the run by returning 1
    listener_data: int
    stop: Ints

    ended: Ints
    end_times: Floats
    log_weights: Floats
    end_states: Floats
    spent: Floats
    counts: Ints
    times: Floats
    time_count: int
    observed: Floats
    integrals: Floats
    jumps: int
    steps: int

    record: int
    failures_only: int
    rows: Row
    row_count: int
    row_limit: int


class Run(Struct):
    """One thread's workspace. The clocks are the units, then the timers, then one for all demands.

    Each clock holds a budget of hazard, drawn from the unit exponential law, and rings when it is spent.
    """

    values: Floats
    initial: Floats
    state_size: int
    part_count: int
    part_statuses: Ints
    factors: Floats
    rates: Floats
    integrands: Floats
    integrand_count: int
    observation: int
    observation_slot: int
    failure_slot: int
    readers: Span
    reader_list: Reader
    units: Unit
    unit_count: int
    transitions: Transition
    jump_count: int
    timers: Timer
    timer_count: int
    scores: Floats  # of the draws
    starter: int  # the transition that draws initial values while its first reset is not 0; or -1
    special: Ints
    deferred: Ints  # the addresses of the parts that are compiled on first use
    horizon: float
    tolerance: float
    resolution: float
    least_rate: float
    patience: int
    segments: Segment  # only if the model is one unit, with variables that do not include the time
    segment_count: int

    job: Job
    bias: Bias
    index: int  # within the job
    stream: Words
    budgets: Floats
    spent: Floats
    due: Floats
    winners: Ints
    leaves: int
    touched: Ints
    touched_count: int
    dirty: Ints
    dirty_count: int
    firing: Ints
    round: int
    reset_round: Ints
    reset_by: Ints
    reset_adds: Ints
    scratch: Floats
    pivots: Ints
    steady_bias: int  # there is none, or it depends on the statuses alone
    retracing: int
    learnt: int  # the last segment's serial
    learning: int  # 1 plus the place of the segment whose transitions are now firing, or 0

    ended: int  # 1 plus the failure event
    paused: int
    log_weight: float
    key: int
    rebiased_key: int
    serial: int
    tag: int  # equal at two times only if the bias factors are
    job_tag: int
    refresh: float
    integrating: int
    exposures: Floats
    integrals: Floats
    rebiased_row: int
    events: int  # since `marked_time`
    earlier_events: int
    start_time: float
    marked_time: float
    recent: Ints
    fired: int
    drawn: int
    fault: int
    culprit: int
    accomplice: int


as_run = Run.at


@inline
def longest_piece(run: Run) -> float:
    """The widest gap between the samples of a piece is a quarter of it."""
    return 4 * run.resolution


@inline
def lasting_tag(run: Run) -> int:
    """Like `run.tag`, but without a bias it is the same in every job."""
    return run.tag if address(run.bias) else 1


@inline
def give_up(run: Run, fault: int, culprit: int) -> None:
    if not run.fault:
        run.fault = fault
        run.culprit = culprit

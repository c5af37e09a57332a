"""Keeps the Taylor steps that many runs take: those before a first failure, or after one from a steady state.

A step depends on its key alone, so recalling it changes no digit. It is stored when its key comes a second time, or
the steps that follow random dates, which never come again, would drive out the others.
"""

from pycomp.engine.kernel.crossings import is_clear
from pycomp.engine.kernel.paths import path_values
from pycomp.engine.kernel.run import Run, Step, Unit, lasting_tag
from pycomp.native.jit import inline
from pycomp.native.random import HASH_FACTOR
from pycomp.native.structs import Floats, address, as_ints, shifted
from pycomp.native.vectors import VECTOR_SIZE, load, store


@inline
def look_up(run: Run, unit: Unit) -> int:
    """The place of the step that `unit.step_span` would give, if it has been asked for before; or else -1."""
    if not (run.steady_bias and unit.step_mask and unit.mode.key):
        return -1
    digest, words = lasting_tag(run) + int(unit.mode.key), as_ints(address(unit.path))
    digest = (digest * HASH_FACTOR) ^ int(unit.step_span / run.resolution * 1024)
    for i in range(unit.size):
        digest = (digest ^ words[i] ^ digest >> 32) * HASH_FACTOR
    place = digest >> 40 & unit.step_mask
    # For each place, the digest of the step that is kept there, and the last other one that fell on it.
    digests = shifted(unit.digests, 2 * place)
    if digests[0] != digest and digests[1] != digest:
        digests[1] = digest
        return -1
    digests[0] = digest
    return place


@inline
def recall(run: Run, unit: Unit, step: Step, whole: float) -> bool:
    """Restore the step if its key is the unit's. Otherwise give it that key, for `keep` to complete."""
    same = step.terms > 0 and step.tag == lasting_tag(run) and step.key == unit.mode.key and step.start == unit.start
    same &= step.span == unit.step_span and step.stiffness == unit.stiffness and step.rates_exact == unit.rates_exact
    same &= step.whole == whole
    for i in range(unit.size):
        same &= step.rows[i] == unit.path[i]
    if not same:
        step.terms, step.tag, step.key, step.start = 0, lasting_tag(run), unit.mode.key, unit.start
        step.span, step.stiffness, step.rates_exact = unit.step_span, unit.stiffness, unit.rates_exact
        step.whole = whole
        return False
    unit.terms, unit.stiffness = step.terms, step.next_stiffness
    unit.rates_expanded, unit.margins_clear = step.rates_expanded, step.margins_clear
    unit.step_end = unit.evaluated = step.end
    unit.primed, unit.clear = 0, step.clear
    _copy(unit, step.rows, unit.channels, unit.path, unit.stride, step.terms)
    _copy(unit, shifted(step.rows, step.terms * unit.channels), unit.channels, path_values(unit), unit.stride, 2)
    return True


@inline
def keep(unit: Unit, step: Step) -> None:
    step.terms, step.next_stiffness, step.end = unit.terms, unit.stiffness, unit.step_end
    step.clear = is_clear(unit)
    step.rates_expanded, step.margins_clear = unit.rates_expanded, unit.margins_clear
    _copy(unit, unit.path, unit.stride, step.rows, unit.channels, unit.terms)
    _copy(unit, path_values(unit), unit.stride, shifted(step.rows, unit.terms * unit.channels), unit.channels, 2)


@inline
def _copy(unit: Unit, source: Floats, source_stride: int, target: Floats, target_stride: int, rows: int) -> None:
    for first in range(0, unit.channels, VECTOR_SIZE):
        for row in range(rows):
            store(target, first + row * target_stride, load(source, first + row * source_stride))

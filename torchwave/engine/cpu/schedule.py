"""Dividing a cascade among threads.

A *job* is a range of a program's tasks, which one thread does in one call of the interpreter.
Where there are items enough, each job takes its own through all the levels, and no thread waits
for another. Otherwise threads share the strips of an item, and must all finish a level before any
starts the next. A *phase* is the levels between two such waits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from torchwave.engine.cpu.planning import Plan, make_plan
from torchwave.engine.cpu.program import TABLE_RECORDS
from torchwave.engine.form import Form

_WORTH_A_THREAD = 2**16  # Elements.
_WORTH_ANOTHER_JOB = 2**20  # Elements. Each further job starts with its prefetching cold.
_JOBS_PER_THREAD = 3  # Several, so that a thread which is held up does not hold up the rest.
_CACHE_LINE = 64  # Bytes.


class Workspace(NamedTuple):
    """The memory of one thread, in bytes: the interpreter's addresses, and then two more parts."""

    transposed_start: int
    scratch_start: int
    size: int  # Whole cache lines, so that no two threads write to the same one.


class Phase(NamedTuple):
    """Some levels, which all threads finish before any goes on."""

    plan: Plan
    jobs: int
    workspace: Workspace
    lane_type: type  # The NumPy type of the weights, the sums in registers and transposed copies.
    signal_shape: list[int]
    band_shapes: list[list[int]]

    # One pair: the bytes of the weights that it last ran with, and the blocks' matrices for those.
    # The pair is read and replaced whole, so threads that share the phase need no lock.
    last_matrices: list[tuple[bytes, Any]]

    @property
    def table_bytes(self) -> int:
        """The memory that the phase keeps, but for some small objects."""
        weights, matrices = self.last_matrices[0]
        tables: tuple[Any, ...] = self.plan.program[: len(TABLE_RECORDS)]
        arrays = [*tables, self.plan.index, self.plan.scale, matrices]
        return len(weights) + sum(int(array.nbytes) for array in arrays)


def schedule(
    form: Form, shape: tuple[int, ...], operand: int, element: type, threads: int
) -> list[Phase]:
    """The phases of a cascade, from the finest level on. The arguments are as in `make_plan`."""
    items = math.prod(shape[: min(axis.dim for axis in form.levels[0])])
    jobs = _jobs_worth_starting(math.prod(shape), threads)

    # Too few items are cut into the fewest parts that make a multiple of the jobs.
    parts = jobs // math.gcd(jobs, items) if items < jobs else 1
    own_form = form.only(form.levels[0]) if parts > 1 else form
    plan = make_plan(own_form, shape, operand, element, parts)

    lane_type = np.float64 if element is np.float64 else np.float32
    phase = Phase(
        plan,
        jobs=_balance_jobs(jobs, plan.tasks, threads),
        workspace=_lay_out_workspace(plan, element, lane_type),
        lane_type=lane_type,
        signal_shape=list(shape),
        band_shapes=own_form.band_shapes(shape),
        last_matrices=[_matrices_of_zeros(plan, form, shape, lane_type)],
    )

    later_levels = form.levels[len(own_form.levels) :]
    if not later_levels:
        return [phase]
    lowpass_shape = tuple(phase.band_shapes[0])
    return [phase, *schedule(form.only(*later_levels), lowpass_shape, operand, element, threads)]


def _matrices_of_zeros(
    plan: Plan, form: Form, shape: tuple[int, ...], lane_type: type
) -> tuple[bytes, Any]:
    """A first pair for `Phase.last_matrices`. It has the size of all later ones, for the cache."""
    channels = 1 if form.channel is None else shape[form.channel]
    weights = bytes(channels * form.width * np.dtype(np.float64).itemsize)
    return weights, np.zeros(channels * len(plan.index), lane_type)


def _jobs_worth_starting(elements: int, threads: int) -> int:
    """The jobs for a signal of this size: fewer than the threads, or a multiple of them."""
    jobs_per_thread = max(min(_JOBS_PER_THREAD, elements // (_WORTH_ANOTHER_JOB * threads)), 1)
    jobs = max(min(jobs_per_thread * threads, elements // _WORTH_A_THREAD), 1)
    if jobs < threads:
        return jobs
    return jobs // threads * threads


def _balance_jobs(jobs: int, tasks: int, threads: int) -> int:
    """Add jobs, to less than twice as many, if that gives every thread the same number of tasks."""
    if threads == 1 or jobs == 1:
        return 1

    for count in range(jobs, 2 * jobs):
        if tasks % count == 0 and count % threads == 0:
            return count
    return min(jobs, tasks)


def _lay_out_workspace(plan: Plan, element: type, lane_type: type) -> Workspace:
    address_bytes = plan.program.address_count * np.dtype(np.int64).itemsize
    transposed_start = _whole_cache_lines(address_bytes)
    scratch_start = transposed_start + plan.transposed_size * np.dtype(lane_type).itemsize
    end = scratch_start + plan.scratch_size * np.dtype(element).itemsize
    return Workspace(transposed_start, scratch_start, size=_whole_cache_lines(end))


def _whole_cache_lines(size: int) -> int:
    return -(-size // _CACHE_LINE) * _CACHE_LINE

"""Dividing a cascade among threads."""

import math
from typing import Any, NamedTuple

import numpy as np

from torchwave.engine.cpu.planning import Plan, plan
from torchwave.engine.form import Form

_WORTH_A_THREAD = 2**16  # Elements.
_WORTH_A_JOB = 2**20  # Each further job of a thread has to wait for the GIL.
_JOBS_PER_THREAD = 3  # Several, so that a thread which is held up does not hold up the rest.


class Phase(NamedTuple):
    """Some levels, which all threads finish before any goes on."""

    plan: Plan
    jobs: int
    kind: Any  # The type that sums are formed in.
    signal: list[int]  # The shapes of the tensors.
    bands: list[list[int]]
    latest: dict[bytes, Any]  # The matrices of the weights that it last ran with.


def schedule(
    form: Form, shape: tuple[int, ...], task: int, scalar: type, threads: int
) -> list[Phase]:
    """The levels that threads must share strip by strip, one at a time, and then all the others.

    Where there are items enough for every thread, each takes its own through all levels.
    """
    elements, kind = math.prod(shape), np.float64 if scalar is np.float64 else np.float32
    items = math.prod(shape[: min(axis.dim for axis in form.levels[0])])
    each = max(min(_JOBS_PER_THREAD, elements // (_WORTH_A_JOB * threads)), 1)
    jobs = max(min(each * threads, elements // _WORTH_A_THREAD), 1)
    jobs = jobs // threads * threads or jobs
    parts = jobs // math.gcd(jobs, items) if items < jobs else 1
    first = form.only(form.levels[0]) if parts > 1 else form
    made = plan(first, shape, task, scalar, parts)
    # Whole items are dealt in equal shares where that is possible.
    fitting = [n for n in range(jobs, 2 * jobs) if made.tasks % n == 0 and n % threads == 0]
    jobs = min(fitting[0] if fitting else jobs, made.tasks) if threads > 1 and jobs > 1 else 1
    phase = Phase(made, jobs, kind, list(shape), first.band_shapes(shape), {})
    if rest := form.levels[len(first.levels) :]:
        return [phase, *schedule(form.only(*rest), tuple(phase.bands[0]), task, scalar, threads)]
    return [phase]

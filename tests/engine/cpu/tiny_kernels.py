"""Functions that go through the same machinery as the kernels, and compile in a moment."""

import numpy as np
from numba import types

from torchwave.engine.cpu.compiling import digest_of
from torchwave.engine.cpu.team import compile_work

DIGEST = digest_of(__file__)

# The columns of the log that `_log_job` keeps, which has a row for each job.
STARTED, ENDED, SLOT, SCRAMBLED = range(4)


def triple(number):
    return 3 * number


def _log_job(job, slot, log, rounds, failing_job):
    log[job, STARTED] += 1
    if job == failing_job:
        raise IndexError

    number = job
    for _ in range(rounds):  # This takes time, and LLVM cannot shorten it.
        number = (number * number + 1) % 1_000_003

    log[job, SCRAMBLED] = number
    log[job, SLOT] = slot
    log[job, ENDED] += 1


def logging_work():
    """The work for `run_jobs`, whose arguments are a log, rounds of delay, and a job that fails."""
    return compile_work(_log_job, DIGEST, (types.int64[:, ::1], types.int64, types.int64))


def empty_log(jobs):
    return np.zeros((jobs, 4), np.int64)

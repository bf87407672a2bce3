"""Jobs on several threads: each is done once, and Ctrl-C is not lost and leaves none running."""

import _thread
import itertools
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import torchwave as tw
from tests.engine.cpu.tiny_kernels import ENDED, SLOT, STARTED, empty_log, logging_work
from tests.signals import close, python
from torchwave.engine.cpu import threads

NO_JOB = -1

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and OpenMP")


@pytest.fixture(params=["OpenMP", "Python"])
def _either_kind_of_thread(request, monkeypatch):
    if request.param == "Python":
        monkeypatch.setattr(threads, "_openmp", 0)


@pytest.mark.usefixtures("_either_kind_of_thread")
@pytest.mark.parametrize(("jobs", "count"), [(1, 4), (2, 5), (3, 1), (100_000, 3)])
def test_every_job_is_done_once_in_a_slot_that_exists(jobs, count):
    log = empty_log(jobs)
    threads.run_jobs(logging_work(), (log, 20, NO_JOB), jobs, count)
    assert (log[:, [STARTED, ENDED]] == 1).all()
    assert set(log[:, SLOT]) <= set(range(min(jobs, count)))


@pytest.mark.usefixtures("_either_kind_of_thread")
@pytest.mark.parametrize("failing_job", range(3))
def test_a_job_that_fails_on_any_thread_makes_the_call_raise(failing_job):
    with pytest.raises(IndexError, match="outside its tensors"):
        threads.run_jobs(logging_work(), (empty_log(3), 100_000, failing_job), 3, 3)


def test_the_caller_does_the_jobs_if_no_thread_can_start(monkeypatch):
    def refuse(*_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threads, "_openmp", 0)
    monkeypatch.setattr(_thread, "start_new_thread", refuse)
    log = empty_log(5)
    threads.run_jobs(logging_work(), (log, 1, NO_JOB), 5, 3)
    assert (log[:, ENDED] == 1).all()


def interrupt_at(point):
    """A profiler that raises at one of the places where Python could run a signal handler."""
    points = itertools.count()

    def profiler(frame, event, argument):
        if event in ("call", "c_return") and next(points) == point:
            raise KeyboardInterrupt

    return profiler


@pytest.mark.usefixtures("_either_kind_of_thread")
def test_no_job_is_running_or_waiting_after_an_interrupt_at_any_point():
    work = logging_work()
    for point in itertools.count():
        log = empty_log(4)
        try:
            sys.setprofile(interrupt_at(point))
            threads.run_jobs(work, (log, 500_000, NO_JOB), 4, 3)
            sys.setprofile(None)
            break
        except KeyboardInterrupt:
            seen = log[:, [STARTED, ENDED]].copy()
        assert not seen.any() or seen.all(), point
    assert point >= 3


@needs_linux
def test_every_signal_reaches_the_caller_and_every_result_is_right():
    script = """
import signal, torch, torchwave as tw
from torchwave.engine.cpu import threads

torch.set_num_threads(3)
x = torch.randn(4, 256, 256)
integers = (99 * x).long()

def images(sign):
    return tw.dwt(sign * x, "db2", level=2, dim=(1, 2)).approx

def lifted(sign):
    return tw.lwt(sign * integers, "bior2.2", level=1, integer=True).approx

def coded(sign):
    return torch.tensor(len(tw.codec.encode(sign * integers[0])))

def interrupt(*_):
    signals.append(None)
    raise KeyboardInterrupt

def check(function):
    expected = {sign: function(sign) for sign in (1, -1)}
    for attempt in range(30):
        signals.clear()
        try:
            signal.setitimer(signal.ITIMER_REAL, 1e-4 * (1 + attempt))
            while not signals:
                for sign in expected:
                    assert function(sign).equal(expected[sign])
        except KeyboardInterrupt:
            continue
        raise AssertionError(f"{function.__name__} has swallowed a signal")

signals = []
signal.signal(signal.SIGALRM, interrupt)
assert threads._openmp
for function in (images, lifted, coded):
    check(function)
threads._forget_openmp()
check(images)
"""
    # With this limit, OpenMP grants fewer threads than we ask for.
    python("-c", script, OMP_THREAD_LIMIT="2")


def test_threads_that_share_a_plan_each_get_their_own_taps():
    x = torch.randn(3, 64, dtype=torch.float64)
    banks = [tw.FilterBank(torch.randn(2, 4, dtype=torch.float64)) for _ in range(4)]

    def transform_often(bank):
        return torch.stack([tw.dwt(x, bank, level=2).flatten() for _ in range(100)])

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(transform_often, banks))
    finally:
        sys.setswitchinterval(interval)

    for bank, found in zip(banks, results, strict=True):
        with tw.use_backend("conv"):
            close(found, tw.dwt(x, bank, level=2).flatten().expand_as(found))

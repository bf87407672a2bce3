"""The caches keep what was used last, within one budget of bytes."""

import contextlib
import dataclasses
import gc
import itertools
import sys
import threading
import weakref

import numpy as np
import pytest
import torch

from torchwave.runtime import cache_store
from torchwave.runtime.cache_store import BUDGET, LARGEST_RESULT, RECURRING_BUDGET, kept_bytes
from torchwave.runtime.caching import bounded_cache, eager_cache

MIB = 2**20


@pytest.fixture(autouse=True)
def _empty_store():
    """Gives each test the whole budget, and the other tests their plans back."""
    before = dict(cache_store.entries)
    cache_store.forget()
    yield
    cache_store.forget()
    cache_store.entries.update(before)


def untouched(size):
    """So many bytes, which cost nothing since they are never written to."""
    return np.empty(size, np.uint8)


@bounded_cache
def table(size, label=None):
    return untouched(size)


@dataclasses.dataclass
class Record:
    field: object


@dataclasses.dataclass(slots=True)
class SlottedRecord:
    field: object


@pytest.mark.parametrize(
    "make",
    [
        lambda: torch.empty(MIB // 4)[:1],
        lambda: torch.empty(MIB // 4).split(MIB // 16),
        lambda: untouched(MIB)[::1000],
        lambda: np.frombuffer(bytes(MIB))[:1],
        lambda: torch.empty(MIB // 8, dtype=torch.float64).numpy(),
        lambda: ((), [{"name": bytes(MIB)}]),
        lambda: Record(SlottedRecord(untouched(MIB))),
        lambda: (untouched(MIB),) * 3,
        lambda: tuple(range(1000, 1000 + MIB // 40 + 1)),
    ],
)
def test_a_result_counts_for_the_memory_that_it_keeps_alive(make):
    bounded_cache(make)()
    assert MIB <= kept_bytes() < 1.01 * MIB


def test_keys_count_too():
    bounded_cache(len)(bytes(MIB))
    assert kept_bytes() >= MIB


def test_arguments_and_functions_are_told_apart():
    first = bounded_cache(lambda *args, **kwargs: ("first", args, kwargs))
    second = bounded_cache(lambda *args, **kwargs: ("second", args, kwargs))

    for _ in range(2):
        assert first(1) == ("first", (1,), {})
        assert second(1) == ("second", (1,), {})
        assert first(1, a=2) == ("first", (1,), {"a": 2})
        assert first(1, ("a", 2)) == ("first", (1, ("a", 2)), {})


def test_all_caches_share_the_budget_and_free_what_they_drop():
    tensor_table = eager_cache(lambda label: torch.empty(5 * MIB, dtype=torch.uint8))
    results = []
    for label in range(20):
        results += [weakref.ref(table(3 * MIB, label)), weakref.ref(tensor_table(label))]
        alive = sum(result().nbytes for result in results if result() is not None)
        assert alive <= BUDGET
    assert alive > BUDGET / 2


def test_the_least_recently_used_result_goes_first():
    used_again = table(8 * MIB, "used again")
    used_once = table(8 * MIB, "used once")
    for label in range(20):
        table(8 * MIB, label)
        assert table(8 * MIB, "used again") is used_again
    assert table(8 * MIB, "used once") is not used_once


def test_large_results_do_not_push_out_small_ones():
    small = [table(1000, label) for label in range(100)]
    for label in range(100):
        table(4 * MIB, label)
    assert all(table(1000, label) is result for label, result in enumerate(small))


def test_a_result_that_is_too_large_is_returned_and_displaces_nothing():
    kept = table(40 * MIB)
    too_large = weakref.ref(table(LARGEST_RESULT + 1))
    assert too_large() is None
    assert table(40 * MIB) is kept


def test_what_is_needed_at_every_call_is_kept_until_the_work_moves_on():
    other = bounded_cache(untouched)

    def one_call():
        return [table(60 * MIB), table(30 * MIB), other(30 * MIB)]

    for _ in range(4):
        one_call()
    results = [weakref.ref(result) for result in one_call()]
    assert all(result() is again for result, again in zip(results, one_call(), strict=True))

    table(2 * MIB)
    assert results[0]() is None
    assert kept_bytes() <= BUDGET


@pytest.mark.parametrize(("sizes", "repeats", "rounds"), [(12, 1, 5), (12, 2, 1)])
def test_many_sizes_in_turn_do_not_count_as_recurring(sizes, repeats, rounds):
    for _, label, _ in itertools.product(range(rounds), range(sizes), range(repeats)):
        table(50 * MIB, label)
        assert kept_bytes() <= BUDGET


def test_recurring_results_have_a_limit_too():
    for _, label in itertools.product(range(5), range(6)):
        table(200 * MIB, label)
    assert 800 * MIB < kept_bytes() <= RECURRING_BUDGET


def test_clearing_one_cache_leaves_the_others():
    other = bounded_cache(untouched)
    mine, theirs = table(10), other(10)
    other.cache_clear()
    assert table(10) is mine
    assert other(10) is not theirs


def test_threads_get_their_own_results_and_keep_the_budget():
    sizes_seen = []

    def ask(thread):
        for turn in range(300):
            size = MIB + (turn * thread) % 97
            sizes_seen.append(table(size).size == size)

    threads = [threading.Thread(target=ask, args=(thread,)) for thread in range(1, 7)]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    finally:
        sys.setswitchinterval(interval)

    assert sizes_seen == [True] * 1800
    assert kept_bytes() <= BUDGET


def test_an_interrupt_at_any_line_leaves_a_working_cache():
    def interrupt_after(lines):
        count = itertools.count()

        def trace(frame, event, argument):
            if next(count) == lines:
                raise KeyboardInterrupt
            return trace

        return trace

    tracer = sys.gettrace()
    for lines in itertools.count():
        finished = False
        with contextlib.suppress(KeyboardInterrupt):
            sys.settrace(interrupt_after(lines))
            try:
                table(33 * MIB, ("interrupted", lines))
            finally:
                sys.settrace(tracer)
            finished = True

        assert table(33 * MIB, lines) is table(33 * MIB, lines)
        assert kept_bytes() <= BUDGET
        if finished:
            break
    assert lines > 20


def test_what_a_cuda_graph_has_captured_is_never_freed(monkeypatch):
    monkeypatch.setattr(torch.Tensor, "is_cuda", True)
    monkeypatch.setattr(cache_store, "_held_for_graphs", set())
    weights = eager_cache(lambda label: torch.zeros(8))

    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)
    plain = weakref.ref(weights("plain"))
    captured = weakref.ref(weights("captured"))
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: True)
    weights("captured")

    cache_store.forget()
    gc.collect(0)
    assert plain() is None
    assert captured() is not None

"""The planner's choices, for registers of every width. No plan is run here."""

import itertools

import numpy as np
import pytest

from tests.engine.forms import MODES, form_of, step
from torchwave.engine.cpu import planning, strategies
from torchwave.engine.cpu.schedule import schedule
from torchwave.engine.cpu.stencil import stencil
from torchwave.engine.cpu.strategies import (
    COLUMNS,
    DECIMATE,
    INTERLEAVE,
    LINES,
    MARGINS,
    OUTPUTS,
    SEGMENTS,
)
from torchwave.engine.form import BANDS, SIGNAL, Form

LANE_CAPACITY = 256


@pytest.fixture
def wide_registers(monkeypatch):
    """Plan for AVX-512, whatever this processor has."""
    monkeypatch.setattr(planning, "REGISTER_BYTES", 64)


def choose(axis, lanes, operand=BANDS, columns=1, lines=1):
    """The sweeps of a step on whole lines, apart from those with no blocks."""
    situation = strategies.Step(
        operand,
        axis,
        columns,
        lines,
        is_cut=False,
        feeds_strip=False,
        cold_sources=True,
        cold_targets=True,
    )
    sweeps = strategies.choose_sweeps(situation, lanes, LANE_CAPACITY)
    return [sweep for sweep in sweeps if sweep.blocks]


def cascade(height, width, levels, mode="symmetric"):
    """A two-band transform of planes with four taps, such as ``db2``."""
    found = []
    for _ in range(levels):
        found.append((step(-2, height, mode), step(-1, width, mode)))
        height, width = (axis.coefficients for axis in found[-1])
    return Form(tuple(found), width=8)


@pytest.mark.parametrize(
    ("axis", "options", "expected"),
    [
        (step(-1, 1000, "symmetric"), {"columns": 8}, [COLUMNS]),
        (step(-1, 1000, "symmetric"), {}, [DECIMATE, COLUMNS]),
        (step(-1, 1000, "symmetric"), {"operand": SIGNAL}, [INTERLEAVE, COLUMNS]),
        (step(-1, 1000, "interval"), {}, [DECIMATE, OUTPUTS]),
        (step(-1, 1000, "symmetric"), {"columns": 3}, [SEGMENTS, COLUMNS]),
        (step(-1, 1000, "symmetric", 4, 4, 8), {}, [SEGMENTS, COLUMNS]),
        (step(-1, 14, "symmetric"), {"lines": 64}, [LINES]),
        (step(-1, 1000, "periodic", stride=1), {}, [COLUMNS]),
    ],
    ids=["wide", "analysis", "synthesis", "interval", "rgb", "four bands", "short", "undecimated"],
)
def test_the_strategies_of_typical_steps(axis, options, expected):
    assert [sweep.strategy for sweep in choose(axis, lanes=8, **options)] == expected


@pytest.mark.parametrize("lanes", [2, 4, 8, 16])
@pytest.mark.parametrize("mode", MODES)
def test_sweeps_take_each_block_once_and_meet_the_needs_of_their_kernels(mode, lanes):
    banks = [(2, 2, 6), (3, 3, 6), (2, 1, 20)]
    for size, bank, operand in itertools.product([5, 64, 301], banks, [BANDS, SIGNAL]):
        axis = step(-1, size, mode, *bank)
        blocks = stencil(axis, synthesis=operand == SIGNAL, in_strips=False)

        for columns, lines in itertools.product([1, 3], [1, 2, 40]):
            sweeps = choose(axis, lanes, operand, columns, lines)
            taken = [id(block) for sweep in sweeps for block in sweep.blocks]
            assert sorted(taken) == sorted(map(id, blocks))

            for sweep in sweeps:
                if sweep.strategy in (DECIMATE, INTERLEAVE):
                    assert (columns, axis.stride) == (1, 2)
                    assert all(block.sites >= lanes for block in sweep.blocks)
                if sweep.strategy == SEGMENTS:
                    check_windows_hold_the_first_site(sweep)


def check_windows_hold_the_first_site(sweep):
    (block,) = sweep.blocks
    source_windows = [window for window in sweep.windows if not window.is_target]
    copied = {(w.array, row) for w in source_windows for row in range(w.row, w.row + w.span)}
    assert copied == set(map(tuple, block.reads.tolist()))


@pytest.mark.usefixtures("wide_registers")
def test_the_plan_that_the_manual_works_through():
    """The numbers of ``docs/kernels.md``."""
    (phase,) = schedule(cascade(256, 256, 2), (8, 3, 256, 256), BANDS, np.float32, threads=2)
    plan = phase.plan
    assert (phase.jobs, plan.tasks, len(plan.index)) == (2, 24, 128)
    assert (plan.scratch_size, phase.workspace.size) == (25_888, 103_680)

    levels, sweeps, blocks = plan.program.levels, plan.program.sweeps, plan.program.blocks
    assert levels[["rows", "height", "strips"]].tolist() == [(129, 16, 9), (66, 32, 3)]
    assert sweeps["strategy"].tolist() == [COLUMNS, MARGINS, MARGINS, DECIMATE, DECIMATE] * 2
    assert sweeps["target_spacing"][[0, 5]].tolist() == [272, 144]
    assert blocks["sites"].tolist() == [127, 1, 1, 1, 129, 63, 1, 1, 1, 1, 66]


@pytest.mark.parametrize("operand", [BANDS, SIGNAL])
def test_the_scratch_memory_of_a_level_does_not_grow_with_its_height(operand):
    short, tall = (
        planning.make_plan(cascade(height, 500, 1), (height, 500), operand, np.float32, parts=1)
        for height in (1000, 100_000)
    )
    assert tall.scratch_size == short.scratch_size < 50 * 500
    assert len(tall.index) == len(short.index)


@pytest.mark.usefixtures("wide_registers")
def test_small_items_are_grouped_but_never_across_channels():
    shared = cascade(7, 7, 1)
    plan = planning.make_plan(shared, (3, 1000, 7, 7), BANDS, np.float32, parts=1)
    assert (plan.program.items_per_task, plan.tasks) == (320, 10)

    plan = planning.make_plan(shared._replace(channel=-4), (3, 1000, 7, 7), BANDS, np.float32, 1)
    assert (plan.program.items_per_task, plan.tasks) == (320, 3 * 4)


def test_threads_share_the_strips_of_a_lone_image_until_it_is_small():
    phases = schedule(cascade(1000, 1000, 4), (1, 1000, 1000), BANDS, np.float32, threads=2)
    assert [len(phase.plan.program.levels) for phase in phases] == [1, 1, 2]
    assert [phase.plan.program.parts_per_item for phase in phases] == [2, 2, 1]
    assert [phase.jobs for phase in phases] == [2, 2, 1]


def test_a_small_signal_is_not_worth_a_second_thread():
    form = form_of(step(-1, 1000, "zero"))
    (phase,) = schedule(form, (8, 1000), BANDS, np.float32, threads=16)
    assert phase.jobs == 1

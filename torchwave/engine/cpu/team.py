"""The compiled loop in which a team of `threads` shares out the jobs of one call.

No Python runs between the start of the team and its end. So no signal handler can raise in the
middle, where C code would drop the exception, and no thread waits for the GIL. The threads draw
their jobs from an atomic counter.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from torchwave.engine.cpu.compiling import digest_of, emit_call_at, pointer_of, specialised
from torchwave.engine.cpu.target import CHECKS_BOUNDS
from torchwave.engine.cpu.threads import TALLY_SIZE, Work

# What the tally counts: the jobs that were drawn, the slots, and the jobs that ended or succeeded.
_DRAWN, _SLOTS, _ENDED, _SUCCEEDED = range(TALLY_SIZE)

_DIGEST = digest_of(__file__)

_I32 = ir.IntType(32)
_CALLBACK = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
_GOMP_PARALLEL = ir.FunctionType(
    ir.VoidType(), [_CALLBACK.as_pointer(), cgutils.voidptr_t, _I32, _I32]
)


def compile_work(function: Any, digest: str | None, argument_types: tuple[Any, ...]) -> Work:
    """Compile ``function(job, slot, *arguments)`` for `threads.run_jobs`.

    ``digest`` is that of its sources, and ``argument_types`` are the Numba types of ``arguments``.
    """
    integer = types.int64
    job = specialised(function, digest, (integer, integer, *argument_types))

    assignment = types.Tuple([integer, integer, integer[::1], types.Tuple(argument_types)])
    own_types = (assignment, integer, integer, types.boolean)
    take_part = specialised(_take_part, _DIGEST, own_types, for_python=True)

    # The dispatcher's test of the arguments' types takes as long as a small transform's kernels.
    if not CHECKS_BOUNDS:
        take_part = take_part.get_overload(own_types)
    return Work(pointer_of(job), take_part)


def _take_part(assignment: Any, openmp: int, threads: int, waits: bool) -> int:
    """Do jobs until none is left to draw, and return how many have succeeded so far on any thread.

    Args:
        assignment: The pointer to a job's function, the number of jobs, the tally, the arguments.
        openmp: The pointer to ``GOMP_parallel``, or 0 to work on this thread alone.
        threads: The most threads that OpenMP may use.
        waits: Whether to spin until the jobs that other threads have drawn have ended too.
    """
    _start_team(assignment, openmp, threads)

    _, jobs, tally, _ = assignment
    while waits and _add(tally, _ENDED, 0) < jobs:
        pass
    return _add(tally, _SUCCEEDED, 0)  # type: ignore[no-any-return]


def _draw_jobs(assignment: Any) -> None:
    """The loop of one thread. It takes a slot only once it has a job."""
    pointer, jobs, tally, arguments = assignment
    job = _add(tally, _DRAWN, 1)
    if job >= jobs:
        return

    slot = _add(tally, _SLOTS, 1)
    while job < jobs:
        if _try_job(pointer, job, slot, arguments):
            _add(tally, _SUCCEEDED, 1)
        _add(tally, _ENDED, 1)
        job = _add(tally, _DRAWN, 1)


@intrinsic
def _add(_: Any, tally: Any, index: Any, amount: Any) -> Any:
    """Add to ``tally[index]`` atomically, and return what it was before."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, index, amount = args
        data = context.make_array(tally)(context, builder, array).data
        return builder.atomic_rmw("add", builder.gep(data, [index]), amount, "seq_cst")

    return types.int64(tally, types.int64, types.int64), emit


@intrinsic
def _try_job(_: Any, pointer: Any, job: Any, slot: Any, arguments: Any) -> Any:
    """Call the function at ``pointer``, and return whether it ended without raising."""
    argument_types = (types.int64, types.int64, *arguments)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, job, slot, packed = args
        values = [job, slot, *cgutils.unpack_tuple(builder, packed)]
        status = emit_call_at(context, builder, pointer, argument_types, values)
        return builder.not_(status.is_error)

    return types.boolean(types.int64, types.int64, types.int64, arguments), emit


@intrinsic
def _start_team(_: Any, assignment: Any, openmp: Any, threads: Any) -> Any:
    """Run `_draw_jobs` on each of OpenMP's threads and wait for them, or else on this one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value, openmp, threads = args
        callback = _emit_callback(context, builder, assignment)
        data = builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)

        with builder.if_else(cgutils.is_null(builder, openmp)) as (alone, together):
            with alone:
                builder.call(callback, [data])
            with together:
                parallel = builder.inttoptr(openmp, _GOMP_PARALLEL.as_pointer())
                no_flags = _I32(0)
                builder.call(parallel, [callback, data, builder.trunc(threads, _I32), no_flags])

    return types.void(assignment, types.int64, types.int64), emit


def _emit_callback(context: Any, caller: Any, assignment: Any) -> Any:
    """Emit a C function that takes a pointer to an assignment, and runs `_draw_jobs` on it."""
    signature = types.void(assignment)
    draw_jobs = context.compile_subroutine(caller, _draw_jobs, signature)

    callback = ir.Function(caller.module, _CALLBACK, caller.module.get_unique_name("callback"))
    callback.linkage = "internal"
    callback.attributes.add("noinline")

    builder = ir.IRBuilder(callback.append_basic_block())
    value_type = context.get_value_type(assignment)
    value = builder.load(builder.bitcast(callback.args[0], value_type.as_pointer()))
    context.call_internal_no_propagate(builder, draw_jobs.fndesc, signature, [value])
    builder.ret_void()
    return callback

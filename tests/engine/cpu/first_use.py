"""Forks and interrupts around the first use of Numba. `test_loading` runs this as a program.

Each scene plays in a forked process, which spares it seconds of importing PyTorch. It prints its
name and the back end that ran.
"""

import os
import signal
import sys
import threading
import traceback
import warnings

import torch

_PATIENCE = 200  # Seconds, after which a process counts as hanging. It may have to compile.


def play(scene, *arguments):
    """Run a function in a forked process, and check that it ends well."""
    child = os.fork()
    if child == 0:
        signal.alarm(_PATIENCE)
        try:
            scene(*arguments)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)

    _, status = os.waitpid(child, 0)
    assert status == 0, f"{scene.__name__}{arguments} has ended with the status {status}"


def transform(label, threads=2):
    """Transform a signal that is worth two threads, and check the result without any."""
    import torchwave as tw

    x = torch.arange(2**17, dtype=torch.float32).reshape(4, -1)
    torch.set_num_threads(threads)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        approx = tw.dwt(x, "haar", level=1).approx

    torch.set_num_threads(1)
    torch.testing.assert_close(approx, (x[:, ::2] + x[:, 1::2]) / 2**0.5)

    backend = tw.backend_for(x)
    ours = [warning for warning in caught if warning.category is tw.TorchwaveWarning]
    assert len(ours) == (backend == "conv")
    print(f"{label}: {backend}", flush=True)


class Tripwire:
    """Calls a function just before a module is first imported, on the thread that imports it."""

    def __init__(self, module, function):
        self.module = module
        self.function = function
        sys.meta_path.insert(0, self)

    def find_spec(self, name, *_):
        if name == self.module:
            self.module = None
            self.function()


def ctrl_c_in_the_import_of(module):
    import torchwave as tw

    was_caught = threading.Event()

    def press_ctrl_c():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        was_caught.wait()  # So the caller must be free to go while the import is not yet done.

    signal.signal(signal.SIGINT, signal.default_int_handler)
    Tripwire(module, press_ctrl_c)
    try:
        tw.dwt(torch.zeros(8), "haar")
    except KeyboardInterrupt:
        was_caught.set()

    assert was_caught.is_set()
    transform(f"Ctrl-C in {module}")


def interrupted_import_by_the_user():
    def interrupt():
        raise KeyboardInterrupt

    Tripwire("numba.core.decorators", interrupt)
    try:
        import numba  # noqa: F401
    except KeyboardInterrupt:
        transform("Numba left broken", threads=1)


def fork_while_a_thread_loads():
    import torchwave as tw

    is_loading = threading.Event()
    is_forking = threading.Event()

    def pause():
        is_loading.set()
        is_forking.wait()

    Tripwire("numba.core.decorators", pause)
    os.register_at_fork(before=is_forking.set)
    threading.Thread(target=tw.backend_for, args=[torch.zeros(8)]).start()
    is_loading.wait()
    play(transform, "fork while we load")


def fork_while_the_user_compiles(label):
    from numba.core.compiler_lock import global_compiler_lock

    is_compiling = threading.Event()

    def compile_for_ever():
        with global_compiler_lock:
            is_compiling.set()
            threading.Event().wait()

    threading.Thread(target=compile_for_ever).start()
    is_compiling.wait()
    play(transform, label, 1)


def lock_left_with_the_main_thread():
    from numba.core.compiler_lock import global_compiler_lock

    global_compiler_lock.acquire()
    transform("lock left behind")


def main():
    # This starts OpenMP's threads, which no child will have.
    torch.set_num_threads(2)
    torch.zeros(2**20).add_(1)
    torch.set_num_threads(1)

    play(transform, "fork before importing torchwave")
    play(fork_while_the_user_compiles, "fork before importing torchwave, while the user compiles")

    import torchwave  # noqa: F401

    play(fork_while_a_thread_loads)
    play(fork_while_the_user_compiles, "fork while the user compiles")
    play(lock_left_with_the_main_thread)
    play(interrupted_import_by_the_user)

    # The first is imported with Numba, and the second when a kernel is loaded or compiled.
    for module in ("llvmlite.binding.targets", "numba.np.arraymath"):
        play(ctrl_c_in_the_import_of, module)


if __name__ == "__main__":
    main()

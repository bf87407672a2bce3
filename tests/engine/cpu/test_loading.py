"""Neither Ctrl-C nor a fork can break the import of Numba, or a compilation."""

import _thread
import platform
import runpy
import sys
import threading

import llvmlite.binding
import numba
import pytest

from tests.signals import python
from torchwave.engine.cpu import loading, target


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and OpenMP")
def test_the_first_transform_survives_forks_and_interrupts():
    printed = python("-m", "tests.engine.cpu.first_use")
    assert dict(line.split(": ") for line in printed.splitlines()) == {
        "fork before importing torchwave": "numba",
        "fork before importing torchwave, while the user compiles": "conv",
        "fork while we load": "numba",
        "fork while the user compiles": "conv",
        "lock left behind": "numba",
        "Numba left broken": "conv",
        "Ctrl-C in llvmlite.binding.targets": "numba",
        "Ctrl-C in numba.np.arraymath": "numba",
    }


def test_work_is_done_once_and_away_from_signal_handlers():
    idents = []

    @loading.sheltered
    def double(number):
        idents.append(threading.get_ident())
        return 2 * number

    assert [double(1), double(2), double(1)] == [2, 4, 2]
    assert len(idents) == 2
    assert threading.main_thread().ident not in idents


def test_work_is_done_where_no_thread_can_start(monkeypatch):
    def refuse(*_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(_thread, "start_new_thread", refuse)
    assert loading.sheltered(threading.get_ident)() == threading.get_ident()


def test_any_error_becomes_a_failure_with_a_short_reason():
    @loading.sheltered
    def fail():
        raise OSError("no libllvmlite\n" + "and more " * 500)

    with pytest.raises(loading.NumbaFailure, match=r"^OSError: no libllvmlite and more") as caught:
        fail()
    assert len(str(caught.value)) <= 300
    assert isinstance(caught.value.__cause__, OSError)


def test_numba_still_has_the_private_locks_that_we_look_for():
    assert len(loading._numba_locks()) == 2


def test_we_can_do_without_those_locks(monkeypatch):
    monkeypatch.delattr(numba.core.compiler_lock, "global_compiler_lock")
    monkeypatch.delitem(sys.modules, "llvmlite.binding.ffi")
    assert not loading._numba_is_busy()
    assert loading.sheltered(platform.system)() == platform.system()


def no_features():
    return llvmlite.binding.FeatureMap()


def unknown_features():
    raise RuntimeError("failed to get host cpu features.")


@pytest.mark.parametrize("features", [no_features, unknown_features])
@pytest.mark.parametrize(
    ("triple", "converts"),
    [
        ("arm64-apple-darwin24.1.0", True),
        ("aarch64-unknown-linux-gnu", True),
        ("x86_64-unknown-linux-gnu", False),
    ],
)
def test_arm_converts_float16_even_if_llvm_lists_no_features(
    monkeypatch, features, triple, converts
):
    monkeypatch.setattr(numba.config, "CPU_FEATURES", None)
    monkeypatch.setattr(llvmlite.binding, "get_host_cpu_features", features)
    monkeypatch.setattr(llvmlite.binding, "get_process_triple", lambda: triple)

    found = runpy.run_path(target.__file__)
    assert found["CONVERTS_FLOAT16"] == converts
    assert found["REGISTER_BYTES"] == 16

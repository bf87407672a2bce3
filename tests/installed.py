"""Run by ``make test-install``, away from the checkout, where torchwave has no extras."""

import importlib.metadata
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch

import torchwave as tw


def complaint(call):
    try:
        call()
    except ImportError as error:
        return str(error)
    raise AssertionError("an extra is installed")


def command(*arguments):
    program = Path(sys.executable).with_name("torchwave")
    return subprocess.run([program, *arguments], capture_output=True, text=True)


def main():
    package = Path(tw.__file__).parent
    assert package.is_relative_to(sys.prefix)
    assert (package / "py.typed").exists()
    assert importlib.metadata.metadata("torchwave")["License-Expression"] == "MIT"
    assert not {"numba", "triton", "mpmath"} & set(sys.modules)

    x = torch.randn(2, 45, 64)
    assert tw.backend_for(x) == "numba"
    torch.testing.assert_close(tw.idwt(tw.dwt(x, "sym4", dim=(1, 2)), "sym4"), x)
    assert importlib.import_module("torchwave.compat.pywt").dwt([1, 1], "haar")[1] == 0

    assert 'pip install "torchwave[plot]"' in complaint(lambda: tw.plot)
    assert 'pip install "torchwave[vision]"' in complaint(lambda: tw.vision)
    assert "torchwave[data]" in complaint(lambda: tw.transform_dataset(x, torch.sin, "shards"))
    Path("a.png").write_bytes(b"\x89PNG")
    assert "torchwave[cli]" in command("denoise", "a.png").stderr
    np.save("a.npy", x.numpy())
    assert command("denoise", "a.npy", "--force").returncode == 0
    print(f"torchwave {tw.__version__} works as installed")


if __name__ == "__main__":
    main()

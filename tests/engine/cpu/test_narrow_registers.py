"""The kernels with registers of 16 bytes, as on ARM, which hold only two float64."""

from tests.signals import python


def test_the_undecimated_transform_of_one_short_signal():
    script = """
import torch, torchwave as tw
from torchwave.engine.cpu.target import REGISTER_BYTES
x = torch.randn(64, dtype=torch.float64)
with tw.use_backend("conv"):
    expected = tw.swt(x, "db10", level=2)
torch.testing.assert_close(tw.swt(x, "db10", level=2).flatten(), expected.flatten())
torch.testing.assert_close(tw.iswt(expected, "db10"), x)
print(REGISTER_BYTES, tw.backend_for(x))
"""
    assert python("-c", script, NUMBA_CPU_NAME="generic").split() == ["16", "numba"]

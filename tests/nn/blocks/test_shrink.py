import pytest
import torch

import torchwave as tw
from tests.signals import DEVICE, close, noise


def test_each_level_band_and_channel_has_its_threshold():
    layer = tw.nn.Shrink(0.5, "garrote", level=2, bands=3, channels=4).to(DEVICE, torch.float64)
    layer.log_threshold.data += noise(2, 3, 4)
    c = tw.dwt(noise(5, 4, 12, 12), "db2", level=2, dim=(-2, -1))
    found = layer(c)
    assert found.approx is c.approx
    for j, b, k in [(0, 0, 0), (1, 2, 3), (0, 1, 2)]:
        expected = tw.threshold(c.details[j][b][:, k], layer.threshold[j, b, k], "garrote")
        close(found.details[j][b][:, k], expected)


def test_it_learns_a_threshold_for_each_channels_noise():
    clean, sigma = (
        5 * noise(2, 4000) * (noise(2, 4000) > 1.6),
        torch.tensor([[0.05], [1.0]], device=DEVICE),
    )
    x, layer = (
        clean + sigma * noise(2, 4000),
        tw.nn.Shrink(0.3, channels=2, channel_dim=0).to(DEVICE),
    )
    adam = torch.optim.Adam(layer.parameters(), 0.1)
    for _ in range(80):
        adam.zero_grad()
        (layer(x) - clean).square().mean(1).log().sum().backward()
        adam.step()
    grid = torch.linspace(0.5, 2.5, 41, device=DEVICE)[:, None, None] * sigma
    errors = (tw.threshold(x.expand(41, -1, -1), grid) - clean).square().mean(-1)
    close(layer.threshold.flatten() / grid[errors.argmin(0), [0, 1], 0], torch.ones(2), 0.1)


def test_wrong_arguments():
    with pytest.raises(ValueError, match="no gradient"):
        tw.nn.Shrink(rule="hard")
    with pytest.raises(ValueError, match="value must be above 0"):
        tw.nn.Shrink(0)
    with pytest.raises(TypeError, match="Coefficients"):
        tw.nn.Shrink(level=2)(noise(4))
    with pytest.raises(ValueError, match="level=2"):
        tw.nn.Shrink(level=2)(tw.dwt(noise(8), "haar"))
    with pytest.raises(ValueError, match="3 channels"):
        tw.nn.Shrink(channels=3)(noise(2, 4))
    with pytest.raises(ValueError, match="format 2"):
        tw.nn.Shrink().load_state_dict(
            {"log_threshold": torch.zeros(1, 1, 1), "format": torch.tensor(2)}
        )

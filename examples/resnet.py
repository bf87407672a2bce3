"""Put wavelet layers into torchvision's ResNet-18, and teach it which photograph a patch is from.

It trains on the top of each photograph, and is tested on the bottom.
"""

import argparse

import skimage
import torch
import torchvision
from torch import Tensor, nn
from torchvision.transforms import v2

import torchwave as tw

PHOTOGRAPHS = ["brick", "grass", "gravel", "moon", "immunohistochemistry", "page"]
PATCH = 32


class Network(nn.Module):
    """A classifier, with a second head that redraws the patch from the early features."""

    def __init__(self) -> None:
        super().__init__()
        net = torchvision.models.resnet18(num_classes=len(PHOTOGRAPHS))
        net.maxpool = tw.nn.WaveletPool()
        for block in net.layer1:
            wide = tw.nn.WaveletConv(64, 3, tw.nn.LatticeBank(4), level=2, bias=False)
            block.conv1 = nn.Sequential(wide, nn.Conv2d(64, 64, 1, bias=False))
        for layer in (net.layer2, net.layer3, net.layer4):  # Pooling takes over from strides.
            layer[0].conv1.stride = layer[0].downsample[0].stride = (1, 1)
            layer.insert(0, tw.nn.WaveletPool())
        self.early = nn.Sequential(net.conv1, net.bn1, net.relu, net.maxpool, net.layer1)
        self.late = nn.Sequential(
            net.layer2, net.layer3, net.layer4, net.avgpool, nn.Flatten(), net.fc
        )
        self.redraw = nn.Sequential(
            nn.Conv2d(64, 16, 1), *[tw.nn.WaveletShuffle() for _ in range(2)]
        )

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        features = self.early(x.expand(-1, 3, -1, -1))
        return self.late(features), self.redraw(features)


def patches(images: list[Tensor], each: int) -> tuple[Tensor, Tensor]:
    crop = v2.RandomCrop(PATCH)
    x = torch.stack([crop(image) for image in images for _ in range(each)])
    return x - x.mean((2, 3), keepdim=True), torch.arange(len(x)) // each


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=150)
    parser.add_argument("--device", default="cpu")
    options = parser.parse_args()
    torch.manual_seed(0)
    images = [torch.tensor(getattr(skimage.data, name)()) / 255 for name in PHOTOGRAPHS]
    halves = [
        (x.mean(2) if x.ndim == 3 else x)[None].to(options.device).chunk(2, 1) for x in images
    ]
    seen, unseen = map(list, zip(*halves, strict=True))
    network, augment = Network().to(options.device), tw.vision.RandomSubbandGain(gain=(0.8, 1.2))
    optimiser, redrawing = torch.optim.Adam(network.parameters()), tw.nn.WaveletLoss(level=2)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, options.steps)
    for step in range(1, options.steps + 1):
        x, labels = patches(seen, 6)
        scores, drawn = network(augment(x))
        losses = nn.functional.cross_entropy(scores, labels.to(x.device)), redrawing(drawn, x)
        optimiser.zero_grad()
        sum(losses).backward()
        optimiser.step()
        schedule.step()
        if step % 25 == 1 or step == options.steps:
            print(f"step {step}: cross-entropy {losses[0]:.3f}, wavelet loss {losses[1]:.3f}")
    with torch.no_grad():
        x, labels = patches(unseen, 50)
        right = network.eval()(x)[0].argmax(1).cpu() == labels
    print(f"{right.float().mean():.0%} of unseen patches right; chance is {1 / len(images):.0%}")


if __name__ == "__main__":
    main()

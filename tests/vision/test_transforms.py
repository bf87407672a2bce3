import numpy as np
import PIL.Image
import pytest
import pywt
import skimage
import torch
from torchvision import tv_tensors
from torchvision.transforms import v2

import torchwave as tw
from tests.signals import close, needs_fork

CAT = PIL.Image.fromarray(skimage.data.chelsea()[100:145, 150:212])
KEEPING = [tw.vision.Denoise(), tw.vision.RandomSubbandGain(drop=0.3)]


def scene(size=(61, 80), format="XYXY"):
    """A bright rectangle, with its box, mask and a corner."""
    mask = torch.zeros(size, dtype=torch.int64)
    mask[16:40, 24:64] = 7
    box = tv_tensors.BoundingBoxes([[24, 16, 64, 40]], format="XYXY", canvas_size=size)
    return {
        "image": tv_tensors.Image(mask.expand(3, -1, -1) / 7),
        "mask": tv_tensors.Mask(mask),
        "boxes": v2.functional.convert_bounding_box_format(box, new_format=format),
        "points": tv_tensors.KeyPoints([[25, 17]], canvas_size=size),
        "labels": torch.tensor([3]),
        "name": "scene",
    }


def test_subbands_of_a_pil_image_are_those_of_pywavelets():
    found = tw.vision.ToSubbands("db2", mode="periodization")(CAT)
    approx, details = pywt.dwt2(np.asarray(CAT)[..., 1] / 255, "db2", "periodization")
    assert isinstance(found, tv_tensors.Image)
    close(found[4:8], np.stack([approx, *details]), 1e-6, dtype=torch.float32)


@pytest.mark.parametrize("wavelet", ["haar", "db3", tw.design.regular_mband(3, 2)])
@pytest.mark.parametrize("kind", [torch.as_tensor, tv_tensors.Image, tv_tensors.Video])
def test_there_and_back(wavelet, kind):
    x = kind(torch.rand(2, 3, 45, 62))
    steps = tw.vision.ToSubbands(wavelet, 2), tw.vision.FromSubbands(wavelet, 2, size=(45, 62))
    y = v2.Compose(steps)(x)
    assert type(y) is type(x)
    close(y, x, 1e-5)


@pytest.mark.parametrize("format", ["XYXY", "CXCYWH"])
@pytest.mark.parametrize("wavelet", ["haar", "bior2.2", "sym4"])
def test_boxes_masks_and_points_stay_on_the_object(wavelet, format):
    before = scene(format=format)
    after = tw.vision.ToSubbands(wavelet, 2)(before)
    bright = after["image"][0] / 4 > 0.5
    box = v2.functional.convert_bounding_box_format(after["boxes"], new_format="XYXY")
    assert after["mask"].shape == box.canvas_size == after["points"].canvas_size == bright.shape
    assert (box.tolist(), after["points"].tolist()) == ([[6, 4, 16, 10]], [[6.25, 4.25]])
    assert after["mask"].nonzero()[[0, -1]].tolist() == [[4, 6], [9, 15]]
    assert (bright.nonzero().float().mean(0) - torch.tensor([6.5, 10.5])).abs().max() <= 1
    back = tw.vision.FromSubbands(wavelet, 2, size=(61, 80))(after)
    assert back["boxes"].canvas_size == (61, 80)
    for key in ("image", "mask", "labels"):
        close(back[key], before[key], 1e-5)
    for key in ("boxes", "points"):  # Whole coordinates became floats when they were divided.
        close(back[key], before[key], 1e-5, dtype=torch.float32)


def test_what_would_misalign_is_refused():
    shifting = tw.vision.ToSubbands("db8", mode="periodization")
    assert shifting(scene()["image"]).shape == (12, 31, 40)
    with pytest.raises(ValueError, match="moves the subbands by"):
        shifting(scene())
    with pytest.raises(ValueError, match="do not outgrow"):
        tw.vision.ToSubbands(mode="symmetric")
    with pytest.raises(ValueError, match="multiple HxW"):
        tw.vision.ToSubbands()(torch.rand(3, 8, 8), scene()["mask"])


@pytest.mark.parametrize("transform", KEEPING)
def test_filters_leave_all_else_alone(transform):
    before = scene()
    before["image"] = tv_tensors.Image(before["image"] + 0.1 * torch.randn(3, 61, 80))
    after = transform(before)
    assert [key for key in before if after[key] is not before[key]] == ["image"]
    assert (type(after["image"]), after["image"].shape) == (tv_tensors.Image, (3, 61, 80))
    assert not torch.allclose(after["image"], before["image"])
    labels = torch.rand(4, 10)
    assert transform(torch.rand(4, 3, 16, 16), labels)[1] is labels


@pytest.mark.parametrize("transform", KEEPING)
@pytest.mark.parametrize(
    ("mode", "result"), [("L", "L"), ("P", "RGB"), ("RGBA", "RGBA"), ("I;16", "I;16")]
)
def test_pil_images_come_back_as_such(transform, mode, result):
    image = CAT.convert("L").convert(mode) if mode == "I;16" else CAT.convert(mode, palette=1)
    if mode == "RGBA":
        image.putalpha(CAT.convert("L"))
    found = transform(image)
    assert (found.mode, found.size) == (result, image.size)
    assert np.abs(np.asarray(found, float) - np.asarray(image.convert(result))).mean() < 12
    assert mode != "RGBA" or found.getchannel("A") == image.getchannel("A")


def test_gains_are_those_of_the_bands():
    x = v2.functional.pil_to_tensor(CAT)
    assert torch.equal(tw.vision.RandomSubbandGain(gain=(1, 1))(x), x)
    assert tw.vision.RandomSubbandGain(p=0)(x) is x
    x = torch.rand(3, 8, 8)
    means = x.unflatten(2, (2, 4)).unflatten(1, (2, 4)).mean((2, 4))
    close(tw.vision.RandomSubbandGain("haar", drop=1)(x)[:, ::4, ::4], means, 1e-6)


def test_denoising_a_batch_of_bytes():
    clean = v2.functional.pil_to_tensor(CAT).expand(2, -1, -1, -1)
    noisy = (clean + 20 * torch.randn(clean.shape)).clamp(0, 255).byte()
    assert (tw.vision.Denoise()(noisy) - clean.float()).std() < 11
    with pytest.raises(ValueError, match="unknown threshold"):
        tw.vision.Denoise(threshold="x")


@pytest.mark.slow
@pytest.mark.parametrize("context", [pytest.param("fork", marks=needs_fork), "spawn"])
def test_in_workers(context, tmp_path):
    from torchvision.datasets import ImageFolder

    (tmp_path / "cats").mkdir()
    for i in range(4):
        CAT.save(tmp_path / "cats" / f"{i}.png")
    steps = [*KEEPING, tw.vision.ToSubbands(tw.nn.LatticeBank(4))]
    data = ImageFolder(tmp_path, v2.Compose(steps))
    workers = 2 if context == "fork" else 1
    loader = torch.utils.data.DataLoader(
        data, 2, num_workers=workers, multiprocessing_context=context
    )
    (first, labels), (second, _) = loader
    assert (first.shape, labels.tolist()) == ((2, 12, 23, 31), [0, 0])
    assert not torch.equal(first, second)

"""A rerun is refused unless it is the same run, which it may be although it is random."""

import random
import shutil

import numpy as np
import pytest
import torch

import torchwave as tw
from tests.shards.folders import RAMPS, alike, file_identities, ramp_transforms, written
from tests.signals import DATA
from torchwave.shards import comparison
from torchwave.shards.folder import Manifest

COUNT = 12
SIGNALS = torch.randn(COUNT, 64, generator=torch.Generator().manual_seed(0))
OWN_GENERATOR = np.random.default_rng(0)


class Computed:
    """A dataset whose items are made when they are asked for."""

    def __init__(self, make_item, count=COUNT):
        self.make_item = make_item
        self.count = count

    def __len__(self):
        return self.count

    def __getitem__(self, index):
        return self.make_item(index)


def interrupted(data, transform, folder, shard_size=4):
    """Leave the folder as a run would that was killed before its last shard."""
    written(data, transform, folder, shard_size=shard_size)
    max(folder.glob("*.safetensors")).unlink()


def assert_resumes(data, transform, folder, **options):
    before = file_identities(folder)
    found = written(data, transform, folder, **options)
    assert file_identities(folder).items() >= before.items()
    return found


def assert_is_refused(data, transform, folder, words=""):
    before = file_identities(folder)
    with pytest.raises(ValueError, match=f"another transform or dataset: .*{words}"):
        written(data, transform, folder)
    assert file_identities(folder) == before


def denoiser(sigma):
    return lambda x: tw.denoise(x, sigma=sigma, dim=-1)


def move_to_another_machine(monkeypatch):
    monkeypatch.setattr(comparison.platform, "machine", lambda: "another")


# Another transform.


@pytest.mark.parametrize("is_moved", [False, True])
@pytest.mark.parametrize(("offset", "unit"), [(128, 1), (0, 1e-6), (0, 1e6), (1e5, 1)])
def test_another_sigma_is_refused_at_any_scale(offset, unit, is_moved, tmp_path, monkeypatch):
    data = offset + 30 * unit * SIGNALS
    interrupted(data, denoiser(10 * unit), tmp_path)
    if is_moved:
        move_to_another_machine(monkeypatch)

    assert_is_refused(data, denoiser(25 * unit), tmp_path)
    assert_resumes(data, denoiser(10 * unit), tmp_path)


def test_a_transform_that_only_later_items_exercise_is_refused(tmp_path):
    data = SIGNALS.clone()
    data[6, 17] = 50
    interrupted(data, lambda x: x.clamp(max=20), tmp_path)
    assert_is_refused(data, lambda x: x.clamp(max=30), tmp_path, "item 6 has another result")


def test_weights_that_have_taken_a_small_step_are_refused(tmp_path):
    layer = torch.nn.Linear(64, 32)
    interrupted(SIGNALS, layer, tmp_path)
    assert_resumes(SIGNALS, layer, tmp_path)

    with torch.no_grad():
        layer.weight[5, 9] += 1e-4
    assert_is_refused(SIGNALS, layer, tmp_path)


def test_a_large_result_does_not_hide_a_change_in_a_small_one(tmp_path):
    interrupted(SIGNALS, lambda x: (1e9 * x, x), tmp_path)
    assert_is_refused(SIGNALS, lambda x: (1e9 * x, 2 * x), tmp_path)


def test_a_folder_of_format_1_is_compared_item_by_item_too(tmp_path):
    folder = shutil.copytree(DATA / "shards_format_1", tmp_path / "copy")
    (folder / "000001.safetensors").unlink()

    # The fixed signal of the manifest stays below 1, so it does not show the clamping.
    assert_is_refused(RAMPS, lambda x: ramp_transforms(x.clamp(max=5)), folder, "another result")
    assert_is_refused([(-x, labels) for x, labels in RAMPS], ramp_transforms, folder)
    assert_is_refused([(x, "ramp") for x, _ in RAMPS], ramp_transforms, folder, "other labels")

    jittered = Computed(lambda i: (RAMPS[i][0] + torch.rand(()), RAMPS[i][1]), count=3)
    assert_resumes(jittered, ramp_transforms, folder)


@pytest.mark.parametrize(
    ("first", "second", "is_joined"),
    [
        (torch.neg, torch.neg, True),
        (torch.neg, torch.abs, False),
        (torch.neg, lambda x: x + OWN_GENERATOR.random(), True),
    ],
    ids=["same", "other", "unrepeatable"],
)
def test_a_rank_may_find_the_manifest_written_just_before_its_own(
    first, second, is_joined, tmp_path, monkeypatch
):
    written(SIGNALS, first, tmp_path / "quicker", shard_size=4)
    quicker = Manifest.read(tmp_path / "quicker")
    write = Manifest.write_unless_present

    def write_second(own, folder):
        write(quicker, folder)
        write(own, folder)

    monkeypatch.setattr(Manifest, "write_unless_present", write_second)
    if is_joined:
        assert len(list(written(SIGNALS, second, tmp_path / "shared", shard_size=5))) == COUNT
        assert Manifest.read(tmp_path / "shared") == quicker
    else:
        with pytest.raises(ValueError, match="another transform"):
            written(SIGNALS, second, tmp_path / "shared")


# Other data.


def test_one_changed_value_or_label_among_many_in_memory_is_refused(tmp_path):
    x, labels = torch.randn(400, 4), torch.arange(400)
    data = torch.utils.data.TensorDataset(x, labels)
    written(data, torch.neg, tmp_path, shard_size=200)

    labels[2] = 0
    assert_is_refused(data, torch.neg, tmp_path, "item 2 has other labels in 000000")
    labels[2] = 2
    x[5, 3] += 0.001
    assert_is_refused(data, torch.neg, tmp_path, "item 5 has another signal")


def test_items_in_another_order_or_under_another_key_are_refused(tmp_path):
    data = [{"a": x, "b": -x} for x in SIGNALS]
    written(data, torch.abs, tmp_path, key="a")
    for other, key in [([data[0], *data[:0:-1]], "a"), (data, "b")]:
        with pytest.raises(ValueError, match="other labels"):
            written(other, torch.abs, tmp_path, key=key)


def test_a_rerun_loads_and_transforms_only_a_sample(tmp_path):
    loaded, transformed = [], []

    def load(index):
        loaded.append(index)
        return torch.full((2,), float(index))

    def transform(x):
        transformed.append(len(x))
        return -x

    written(Computed(load, 1000), transform, tmp_path, shard_size=250)
    loaded.clear()
    transformed.clear()
    assert_resumes(Computed(load, 1000), transform, tmp_path)
    assert len(loaded) < 275
    assert sum(transformed) < 25
    assert {249, 499, 749, 999} <= set(loaded)


def test_items_that_are_not_stored_may_change(tmp_path):
    written(SIGNALS, torch.neg, tmp_path, shard_size=4)
    (tmp_path / "000000.safetensors").unlink()
    data = torch.cat([2 * SIGNALS[:4], SIGNALS[4:]])
    alike(list(assert_resumes(data, torch.neg, tmp_path)), list(-data))


def test_stored_items_whose_files_are_gone_are_kept_with_a_warning(tmp_path):
    def load(index):
        if index < 8:
            raise FileNotFoundError("archived")
        return SIGNALS[index]

    interrupted(SIGNALS, torch.neg, tmp_path)
    with pytest.warns(tw.TorchwaveWarning, match="8 items could not be compared.*archived"):
        found = assert_resumes(Computed(load), torch.neg, tmp_path)
    alike(list(found), list(-SIGNALS))


# The same run, although its results differ.

DRAWS = {
    "torch": lambda: torch.rand(()).item(),
    "numpy": np.random.random,
    "python": random.random,
    "own": OWN_GENERATOR.random,
}


@pytest.mark.parametrize("generator", DRAWS)
def test_a_random_dataset_resumes_but_not_with_other_settings(generator, tmp_path):
    def augmented(gain=30, first_class=0):
        def load(index):
            start = int(16 * DRAWS[generator]())
            labels = {"class": first_class + index, "starts": [start] * start}
            return gain * SIGNALS[index, start:], labels

        return Computed(load)

    interrupted(augmented(), denoiser(10), tmp_path)
    assert_is_refused(augmented(), denoiser(25), tmp_path)
    assert_is_refused(augmented(first_class=1), denoiser(10), tmp_path, "other labels")
    if generator != "own":
        assert_is_refused(augmented(gain=40), denoiser(10), tmp_path)
    assert_resumes(augmented(), denoiser(10), tmp_path)


@pytest.mark.parametrize("generator", ["torch", "numpy", "python"])
def test_a_random_transform_resumes_but_not_with_other_settings(generator, tmp_path):
    def augmented(sigma):
        return lambda x: denoiser(sigma)(x * (1 + DRAWS[generator]()))

    data = 30 * SIGNALS
    interrupted(data, augmented(10), tmp_path)
    assert_is_refused(data, augmented(25), tmp_path)
    assert_is_refused(torch.cat([data[:5], -data[5:]]), augmented(10), tmp_path, "another signal")
    assert_resumes(data, augmented(10), tmp_path)


@pytest.mark.parametrize(("generator", "chance"), [("torch", 0.01), ("own", 1)])
def test_an_augmentation_that_was_added_since_is_refused(generator, chance, tmp_path):
    def load(index):
        draw = DRAWS[generator]()
        return SIGNALS[index] + (draw if draw < chance else 0)

    interrupted(SIGNALS, torch.neg, tmp_path)
    assert_is_refused(Computed(load), torch.neg, tmp_path, "was not random")


def test_another_chance_of_an_augmentation_is_refused(tmp_path):
    def flipped(chance):
        return Computed(lambda i: SIGNALS[i].flip(0) if torch.rand(()) < chance else SIGNALS[i])

    interrupted(flipped(0.5), torch.neg, tmp_path)
    assert_is_refused(flipped(0.9), torch.neg, tmp_path)


def test_a_rare_augmentation_with_a_generator_of_its_own_resumes(tmp_path):
    loads = []

    def load(index):
        loads.append(index)
        is_flipped = index == 5 and loads.count(5) % 200 == 1
        return SIGNALS[index].flip(0) if is_flipped else SIGNALS[index], is_flipped

    interrupted(Computed(load), torch.neg, tmp_path)
    assert assert_resumes(Computed(load), torch.neg, tmp_path)[5][1]


def test_a_dataset_that_derives_its_generator_from_the_seed_resumes(tmp_path):
    def load(index):
        return SIGNALS[index] + random.Random(torch.initial_seed() + index).random()

    torch.manual_seed(1)
    interrupted(Computed(load), torch.neg, tmp_path)
    torch.manual_seed(2)
    assert_resumes(Computed(load), torch.neg, tmp_path)


def test_a_transform_that_never_repeats_itself_is_refused(tmp_path):
    def transform(x):
        return x + OWN_GENERATOR.random()

    interrupted(SIGNALS, transform, tmp_path)
    assert_is_refused(SIGNALS, transform, tmp_path, "generator of its own")


@pytest.mark.parametrize(
    "transform", [lambda x: x - x.mean(), lambda x: x + x[torch.randperm(len(x))]]
)
def test_a_transform_of_the_whole_batch_resumes_with_another_batch_size(transform, tmp_path):
    interrupted(SIGNALS, transform, tmp_path)
    assert_resumes(SIGNALS, transform, tmp_path, batch_size=3)


@pytest.mark.parametrize("is_random", [False, True])
def test_another_machine_may_round_the_signals_otherwise(is_random, tmp_path, monkeypatch):
    def transform(x):
        return x + torch.rand(()) if is_random else -x

    interrupted(SIGNALS, transform, tmp_path)
    move_to_another_machine(monkeypatch)
    assert_resumes(SIGNALS * (1 + 2e-7), transform, tmp_path)


def test_only_another_machine_may_round_the_results_coarsely(tmp_path, monkeypatch):
    def transform(gain):
        return lambda x: (gain * x, (gain * x).square().sum(-1), (gain * x).round().long())

    data = torch.randn(COUNT, 1000)
    data[5, 5] = 0.4999  # The other rounding carries this across a threshold.
    interrupted(data, transform(1), tmp_path)
    assert_is_refused(data, transform(1.0003), tmp_path)

    move_to_another_machine(monkeypatch)
    assert_resumes(data, transform(1.0003), tmp_path)


def test_results_that_are_nan_or_mere_rounding_errors_resume_on_another_back_end(tmp_path):
    data = torch.linspace(0, 1000, 64).repeat(COUNT, 1)
    data[1, 0] = torch.nan
    layer = tw.nn.DWT("db3", 2, mode="smooth")
    interrupted(data, layer, tmp_path)
    with tw.use_backend("conv"):
        assert_resumes(data, layer, tmp_path)


def test_the_checks_leave_the_global_generators_as_they_were(tmp_path):
    def draws():
        return [DRAWS[name]() for name in ("torch", "numpy", "python")]

    def seed():
        torch.manual_seed(5)
        np.random.seed(5)  # noqa: NPY002
        random.seed(5)

    data = Computed(lambda index: SIGNALS[index] + sum(draws()))
    written(data, torch.neg, tmp_path)
    seed()
    expected = draws()
    seed()
    written(data, torch.neg, tmp_path)
    assert draws() == expected

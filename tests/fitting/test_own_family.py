"""`fit` with families that are written as a user would write them."""

import math

import pytest
import torch

import torchwave as tw
from tests.fitting.definitions import weighted_l1
from tests.signals import DEVICE, close, noise

QUICK = {"level": 1, "steps": 12, "starts": 4, "seed": 0, "progress": False}


class Turn(tw.nn.LearnableBank):
    """One rotation of each pair of samples: the least that a family needs."""

    def __init__(self, channels=None):
        super().__init__(channels)
        shape = () if channels is None else (channels,)
        self.angle = torch.nn.Parameter(torch.zeros(shape, dtype=torch.float64, device=DEVICE))

    def forward(self):
        cos, sin = self.angle.cos(), self.angle.sin()
        matrix = torch.stack([cos, sin, -sin, cos], -1).unflatten(-1, (1, 2, 2))
        return tw.FilterBank.from_stages(matrix, shifts=[])


class RandomTurn(Turn):
    def random_states(self, count, generator=None):
        return {"angle": math.pi * torch.rand(count, *self.angle.shape, generator=generator)}


class Rotations(tw.nn.LearnableBank):
    """Three bands and six taps, from two parameters in float32."""

    def __init__(self):
        super().__init__()
        self.first = torch.nn.Parameter(torch.zeros(3, 3, device=DEVICE))
        self.second = torch.nn.Parameter(torch.zeros(3, 3, device=DEVICE))

    def forward(self):
        weight = torch.stack([self.first, self.second]).double()
        return tw.FilterBank.from_stages(torch.matrix_exp(weight - weight.mT), shifts=[1])

    def random_states(self, count, generator=None):
        first, second = torch.randn(2, count, 3, 3, generator=generator)
        return {"first": first, "second": second}


def pairs_along(angles):
    """Signals ``[4, channels, 32]`` whose pairs of samples all point in their channel's angle."""
    angles = torch.tensor(angles, dtype=torch.float64, device=DEVICE)[:, None]
    sizes = noise(4, len(angles), 16)
    return torch.stack([sizes * angles.cos(), sizes * angles.sin()], -1).flatten(-2)


def two_wells(bank):
    """A loss on `Turn` with a shallow minimum at the angle 0, and the least near pi."""
    cos, sin = bank.analysis[0]
    return sin**2 + cos / 4


def l1(x, bank):
    return tw.dwt(x, bank, level=1, mode="interval").flatten().abs().mean()


def test_a_family_needs_a_forward():
    with pytest.raises(TypeError, match="forward"):
        tw.nn.LearnableBank()


def test_parameters_and_a_forward_are_enough_for_one_start():
    bank = Turn()
    tw.fit(bank, pairs_along([0.3]), level=1, steps=90, progress=False)
    close(bank.angle, 0.3, 1e-3)

    with pytest.raises(ValueError, match="starts must be 1 for a Turn"):
        tw.fit(bank, pairs_along([0.3]), **QUICK)


def test_random_states_find_a_minimum_that_one_start_misses():
    options = {"loss": two_wells, "steps": 60, "seed": 0, "progress": False}
    close(tw.fit(RandomTurn(), starts=1, **options).loss, 0.25, 1e-4)
    close(tw.fit(RandomTurn(), starts=8, **options).loss, -0.25, 1e-4)


def test_each_channel_chooses_its_own_start():
    class Offered(Turn):
        def random_states(self, count, generator=None):
            return {"angle": torch.tensor([[0.3, 1.2], [0.9, 0.6]], dtype=torch.float64)}

    bank = Offered(channels=2)
    tw.fit(bank, pairs_along([0.3, 0.6]), **{**QUICK, "steps": 0, "starts": 3})
    close(bank.angle, [0.3, 0.6], 0)


def test_channels_that_share_a_parameter_choose_one_start():
    class Offset(tw.nn.LearnableBank):
        def __init__(self):
            super().__init__(channels=2)
            self.turn = Turn(channels=2)
            self.offset = torch.nn.Parameter(torch.zeros_like(self.turn.angle[0]))

        def forward(self):
            angle = self.turn.angle + self.offset
            return torch.func.functional_call(self.turn, {"angle": angle}, ())

        def random_states(self, count, generator=None):
            return {"offset": torch.tensor([0.3, 0.5, 0.6], dtype=torch.float64)}

    bank, x = Offset(), pairs_along([0.5, 0.55])
    result = tw.fit(bank, x, **{**QUICK, "steps": 0})
    close(bank.offset, 0.5, 0)
    close(result.loss, l1(x, bank))


@pytest.mark.parametrize("loss", ["l1", lambda c: c.flatten().abs().mean()], ids=["named", "own"])
def test_several_parameters_learn_in_mode_interval(loss):
    bank, x = Rotations(), noise(4, 120).cumsum(-1)
    result = tw.fit(bank, x, loss=loss, **QUICK)
    assert result.loss < 0.9 * result.initial_loss
    close(result.loss, l1(x, bank))
    assert bank().is_orthogonal
    assert tw.fit(Rotations(), x, loss=loss, **QUICK) == result


def test_a_frozen_parameter_stays():
    bank = Rotations()
    bank.first.requires_grad_(False)
    tw.fit(bank, noise(4, 30).cumsum(-1), **QUICK)
    assert not bank.first.any()
    assert bank.second.any()


def test_a_subclass_of_the_lifting_bank_gains_random_starts():
    class RandomLifting(tw.nn.LiftingBank):
        def random_states(self, count, generator=None):
            return {"taps": torch.randn(count, *self.taps.shape, generator=generator) / 4}

    bank, x = RandomLifting(device=DEVICE), noise(4, 40).cumsum(-1)
    result = tw.fit(bank, x, **QUICK)
    assert result.loss < result.initial_loss
    close(result.loss, weighted_l1(x, bank, level=1, mode="interval"))


def test_it_never_ends_worse_than_a_known_state():
    class Known(Turn):
        def known_states(self):
            return [{"angle": torch.tensor(0.7, dtype=torch.float64)}]

    bank = Known(channels=2)
    tw.fit(bank, pairs_along([0.7, 0.7]), level=1, steps=2, progress=False)
    close(bank.angle, [0.7, 0.7], 0)


@pytest.mark.parametrize("how", ["moves", "refuses"])
def test_a_projection_holds_a_constraint(how):
    class Bounded(Turn):
        def project(self, states):
            is_inside = states["angle"] <= 0.2
            if how == "refuses":
                return states, is_inside
            return {"angle": states["angle"].clamp(max=0.2)}, torch.ones_like(is_inside)

    # Both losses fall until the angle is pi / 4.
    for problem in ({"data": pairs_along([math.pi / 4]), "level": 1}, {"loss": "stopband"}):
        bank = Bounded()
        bank.angle.data.fill_(0.1)
        tw.fit(bank, **problem, steps=30, progress=False)
        assert 0.19 < bank.angle <= 0.2


def test_starts_may_differ_in_a_buffer():
    class Signed(Turn):
        def __init__(self):
            super().__init__()
            self.register_buffer("sign", torch.ones((), dtype=torch.int64, device=DEVICE))

        def forward(self):
            return tw.FilterBank(self.sign * super().forward().analysis)

        def current_state(self):
            return {**super().current_state(), "sign": self.sign}

        def random_states(self, count, generator=None):
            return {"sign": torch.full((count,), -1)}

    bank = Signed()
    result = tw.fit(bank, loss=two_wells, steps=4, starts=2, progress=False)
    assert bank.sign == -1
    close(result.loss, -0.25)


def test_a_loss_on_the_bank_sees_its_centring():
    bank, x = tw.nn.LatticeBank(8, dtype=torch.float64, device=DEVICE), noise(3, 40)
    assert bank.centring != 0

    def loss(found):
        return tw.dwt(x, found, level=2, mode="interval").flatten().abs().mean()

    before = loss(bank())
    result = tw.fit(bank, loss=loss, steps=3, starts=1, progress=False)
    close(result.initial_loss, before)
    close(result.loss, loss(bank()))


def test_it_works_where_gradients_are_off():
    x = pairs_along([0.3])
    for make in (RandomTurn, lambda: tw.nn.LatticeBank(4)):
        expected = tw.fit(make(), x, **QUICK)
        bank = make()
        with torch.inference_mode():
            assert tw.fit(bank, x, **QUICK) == expected


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"random_states": lambda *_: {"angel": torch.zeros(3)}}, r"\['angel'\].*\['angle'\]"),
        ({"random_states": lambda *_: {"angle": torch.zeros(())}}, r"the shape \[3\]"),
        ({"known_states": lambda _: [{"angel": torch.zeros(())}]}, "known_states gave"),
        ({"current_state": lambda _: {"angel": torch.zeros(())}}, "state_dict lacks"),
        ({"forward": lambda self: tw.FilterBank(self.angle.expand(3, 2, 2))}, "3 channels"),
        (
            {"forward": lambda self: tw.FilterBank(self.angle.expand(2, 4 if self.angle else 2))},
            "same sizes",
        ),
    ],
    ids=range(6),
)
def test_a_mistake_in_a_hook_is_named(methods, words):
    bank = type("Mistaken", (RandomTurn,), methods)()
    with pytest.raises(ValueError, match=words):
        tw.fit(bank, noise(4, 2, 16), mode="periodization", **QUICK)
    assert bank.angle == 0


def test_channels_must_be_those_of_the_bank():
    bank = Turn()
    bank.channels = 3
    with pytest.raises(ValueError, match="has channels=3, but returns"):
        tw.fit(bank, loss="stopband", progress=False)

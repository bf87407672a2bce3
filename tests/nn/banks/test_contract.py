"""Every subclass of `LearnableBank` in the package keeps the promises of its hooks.

The subclasses are found here, so that a new family is tested from the day that it is written. Each
must be constructible without arguments, and take ``channels``, ``device`` and ``dtype``.
"""

import copy
import inspect

import pytest
import torch

import torchwave as tw
from tests.signals import DEVICE, close, noise

EXACT = {"dtype": torch.float64, "device": DEVICE}


def subclasses(base):
    for child in base.__subclasses__():
        yield child
        yield from subclasses(child)


def is_a_family(kind):
    """Whether users can make this class: it is ours, complete, and no mere base of others."""
    is_ours = kind.__module__.startswith("torchwave.") and not kind.__name__.startswith("_")
    if not is_ours or inspect.isabstract(kind):
        return False
    parameters = inspect.signature(kind).parameters.values()
    return hasattr(tw.nn, kind.__name__) or all(x.default is not x.empty for x in parameters)


FAMILIES = sorted(filter(is_a_family, subclasses(tw.nn.LearnableBank)), key=lambda x: x.__name__)
every_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)


@pytest.fixture(params=[None, 2], ids=["shared", "per channel"])
def bank(request, family):
    return family(channels=request.param, **EXACT)


def has_random_states(bank):
    return type(bank).random_states is not tw.nn.LearnableBank.random_states


def some_states(bank, count):
    """A batch of states on the bank's device: random ones, or else some near the bank's own."""
    if has_random_states(bank):
        states = bank.random_states(count)
    else:
        own = bank.current_state()
        states = {name: x + noise(count, *x.shape) / 10 for name, x in own.items()}
    return {name: x.to(DEVICE) if torch.is_tensor(x) else x for name, x in states.items()}


def state_at(states, index):
    return {name: x[index] if torch.is_tensor(x) else x for name, x in states.items()}


def loaded_with(bank, state):
    """A copy of the bank that has taken on a state."""
    twin = copy.deepcopy(bank)
    own = twin.state_dict()
    entries = {name: torch.as_tensor(x).expand_as(own[name]) for name, x in state.items()}
    twin.load_state_dict(entries, strict=False)
    return twin


def assert_reconstructs(bank):
    x = noise(2, bank.channels or 1, 64)
    forward, inverse = (tw.dwt, tw.idwt) if bank.multiplicity == 1 else (tw.mwt, tw.imwt)
    close(inverse(forward(x, bank, level=1, mode="periodization"), bank), x, 1e-10)


def test_the_families_are_the_banks_that_nn_exports():
    exported = {name for name in tw.nn.__all__ if name.endswith("Bank")}
    assert {family.__name__ for family in FAMILIES} == exported - {"LearnableBank"}


@every_family
def test_no_constructor_shows_a_private_argument(family):
    assert [name for name in inspect.signature(family).parameters if name.startswith("_")] == []


@every_family
def test_the_current_state_is_part_of_the_state_dict_and_gives_the_present_bank(bank):
    state = bank.current_state()
    stored = bank.state_dict()
    assert set(dict(bank.named_parameters())) <= set(state)
    for name, value in state.items():
        assert torch.equal(torch.as_tensor(value).cpu(), stored[name].cpu())

    assert bank().channels == bank.channels
    close(bank.bank_at(state).analysis, bank().analysis, 0)


@every_family
def test_a_batch_gives_the_banks_that_its_states_give_when_loaded(bank):
    before = copy.deepcopy(bank.state_dict())
    states = some_states(bank, 3)
    joint = bank.bank_at(states)

    separate = [loaded_with(bank, state_at(states, i))() for i in range(3)]
    expected = torch.stack([each.analysis for each in separate])
    close(joint.analysis, expected.reshape(-1, joint.bands, joint.length))
    assert_reconstructs(joint)
    torch.testing.assert_close(bank.state_dict(), before, atol=0, rtol=0)


@every_family
def test_a_batch_keeps_the_edge_filters_of_its_states(bank):
    if bank().multiplicity > 1:
        return  # Multiwavelets have no mode "interval".
    states = some_states(bank, 2)
    x = noise(1, bank.channels or 1, 45)

    def transform(x, wavelet):
        return tw.dwt(x, wavelet, level=1, mode="interval").flatten()

    expected = [transform(x, loaded_with(bank, state_at(states, i))) for i in range(2)]
    close(transform(torch.cat([x, x], 1), bank.bank_at(states)), torch.cat(expected, 1), 1e-10)


@every_family
def test_a_batch_is_differentiable(bank):
    states = some_states(bank, 2)
    (name,) = dict(bank.named_parameters())

    def taps(values):
        return bank.bank_at({**states, name: values}).analysis

    assert torch.autograd.gradcheck(taps, states[name].requires_grad_(), fast_mode=True)


@every_family
def test_random_states_depend_on_the_generator_alone(bank):
    if not has_random_states(bank):
        with pytest.raises(NotImplementedError, match="no random states"):
            bank.random_states(3)
        return

    def draw(count, seed):
        return bank.random_states(count, torch.Generator().manual_seed(seed))

    global_state = torch.get_rng_state()
    torch.testing.assert_close(draw(3, seed=0), draw(3, seed=0), atol=0, rtol=0)
    assert not torch.equal(draw(3, seed=0)["angles"], draw(3, seed=1)["angles"])
    assert torch.equal(torch.get_rng_state(), global_state)

    own = bank.current_state()
    for count in (0, 3):
        for name, value in draw(count, seed=0).items():
            assert isinstance(value, int) or value.shape == (count, *own[name].shape)


@every_family
def test_known_states_are_banks_of_the_family(bank):
    for state in bank.known_states():
        assert_reconstructs(loaded_with(bank, state)())


@every_family
def test_a_projection_keeps_the_bank_and_then_stays(bank):
    states = {
        name: x + noise(*x.shape) / 50 if torch.is_tensor(x) and x.is_floating_point() else x
        for name, x in some_states(bank, 3).items()
    }
    projected, succeeded = bank.project(states)
    assert succeeded is None or succeeded.all()
    close(bank.bank_at(projected).analysis, bank.bank_at(states).analysis)
    torch.testing.assert_close(bank.project(projected)[0], projected)


@every_family
def test_edge_variants_have_the_same_taps_and_include_the_state(bank):
    state = bank.current_state()
    taps = bank().analysis
    variants = bank.edge_variants(state)
    for batch in variants:
        found = bank.bank_at(batch).analysis.reshape(-1, *taps.shape)
        close(found, taps.expand_as(found))

    def is_the_state(single):
        pairs = [(torch.as_tensor(x), torch.as_tensor(state[name])) for name, x in single.items()]
        return all(torch.equal(*pair) for pair in pairs)

    assert not variants or any(is_the_state(state_at(batch, 0)) for batch in variants)


@every_family
def test_fit_reports_the_loss_of_the_bank_that_it_leaves(bank):
    starts = 4 if has_random_states(bank) else 1
    result = tw.fit(bank, loss="stopband", steps=8, starts=starts, seed=0, progress=False)
    assert result.loss < result.initial_loss
    close(result.loss, tw.stopband_energy(bank).mean())


@pytest.mark.parametrize(
    ("family", "source"),
    [
        (tw.nn.LatticeBank, "sym4"),
        (tw.nn.HouseholderBank, "sym4"),
        (tw.nn.MultiwaveletBank, "cl2"),
    ],
)
def test_from_bank_runs_a_subclasss_constructor_but_not_the_default_start(family, source):
    class Derived(family):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            self.first_taps = self().analysis.detach()

        def reset_parameters(self):
            raise AssertionError("the default start was computed")

    bank = Derived.from_bank(source, **EXACT)
    close(bank.first_taps, tw.wavelet(source).analysis)
    assert set(vars(bank)) == {"first_taps", *vars(family())}

"""The base of every bank that learns, and the hooks through which `fit` searches its family.

A *family* is the set of all banks that a module returns, as its parameters take every value. A
*state* is one such choice of values.
"""

import abc
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.nn.banks.concatenation import concatenate_channels
from torchwave.runtime.checks import as_integer

# One state or a batch of them, as `LearnableBank` describes. The values are tensors or ints.
State = dict[str, Any]


class LearnableBank(torch.nn.Module, abc.ABC):
    """The base class of filter banks that learn. Subclass it for a family of your own.

    A subclass needs parameters, and a `forward` that makes a `FilterBank` of them. It can then be
    passed wherever a wavelet is expected, and any optimiser or `fit` trains it. Override
    `random_states` too, and `fit` descends from many starts. Few families need the other methods.

    Those methods exchange *states*. A state is a dict from keys of ``state_dict`` to values, which
    `current_state` lists. In a *batch* of states, each tensor has a further first dim that counts
    them. A state may leave out a key, which then keeps the value that it had.

    Args:
        channels: The number of channels, if each has a bank of its own. Where the first dim of
            every parameter counts them, `fit` lets each channel choose its own best start.

    Examples:
        >>> class Rotations(tw.nn.LearnableBank):
        ...     def __init__(self):
        ...         super().__init__()
        ...         self.weight = torch.nn.Parameter(torch.zeros(2, 3, 3))
        ...     def forward(self):
        ...         layers = torch.matrix_exp((self.weight - self.weight.mT).double())
        ...         return tw.FilterBank.from_stages(layers, shifts=[1])
        ...     def random_states(self, count, generator=None):
        ...         return {"weight": torch.randn(count, 2, 3, 3, generator=generator)}
        >>> bank, x = Rotations(), torch.randn(8, 60).cumsum(-1)
        >>> result = tw.fit(bank, x, level=1, steps=20, starts=4, seed=0, progress=False)
        >>> result.loss < result.initial_loss, bank().is_orthogonal
        (True, True)
    """

    def __init__(self, channels: int | None = None) -> None:
        super().__init__()
        self.channels = None if channels is None else as_integer("channels", channels, 1)

    @abc.abstractmethod
    def forward(self) -> FilterBank:
        """Make the bank at the present parameters, differentiably in them.

        Mode ``interval`` needs more than taps. Make the bank with `FilterBank.from_stages` for it.

        Returns:
            A bank whose sizes do not depend on the values of the parameters.
        """

    def random_states(self, count: int, generator: torch.Generator | None = None) -> State:
        """Draw starts for `fit`. Unless a family overrides this, its own state is the only start.

        Args:
            count: The number of states, which may be 0.
            generator: The source of every random number, so that a seed fixes the result. The one
                that `fit` passes is on the CPU.

        Returns:
            A batch of ``count`` states, on any device and in any type.

        Raises:
            NotImplementedError: If the family has no random states.

        Examples:
            >>> tw.nn.LatticeBank(length=8).random_states(5)["angles"].shape
            torch.Size([5, 4])
        """
        raise NotImplementedError(f"{type(self).__name__} has no random states")

    def known_states(self) -> list[State]:
        """List the well-known banks of this family. `fit` never ends worse than any of them.

        They are also its first starts, after the bank's own state.

        Returns:
            Single states, whose tensors broadcast to the bank's own. By default there are none.

        Examples:
            >>> bank = tw.nn.LatticeBank(length=8)
            >>> len(bank.known_states())  # db4 and sym4
            2
        """
        return []

    def current_state(self) -> State:
        """Give the present values of all that `fit` may change, which it does by `load_state_dict`.

        By default these are the parameters that require a gradient. A family with discrete choices
        adds the buffers that hold them. `fit` tells three kinds of value apart:

        - A floating-point tensor descends along its gradient.
        - An integer tensor, such as a sign, keeps the value that its start gave it.
        - A Python int is a *setting*, which a batch holds only once, for all its states. Starts
          that descend together begin with the settings of `random_states`.

        Returns:
            A single state. As in ``state_dict``, its tensors are detached but not copied.

        Examples:
            >>> list(tw.nn.LiftingBank().current_state())
            ['taps']
        """
        return {name: x.detach() for name, x in self.named_parameters() if x.requires_grad}

    def bank_at(self, state: State) -> FilterBank:
        """Make the bank of another state, or of a batch of them, and leave the module as it is.

        By default this calls `forward` once for each state. Override it if the family can make a
        whole batch at once, which speeds up `fit` from many starts.

        Args:
            state: One state or a batch. `fit` passes every key of `current_state`, with values in
                float64 and on the device where it works.

        Returns:
            A bank that is differentiable in ``state``. For a batch it has the channels of the first
            state, then those of the second, and so on; a bank without channels counts as one. A
            batch of one may give the same as its single state.

        Raises:
            ValueError: If the banks of a batch differ in anything but their numbers.

        Examples:
            >>> bank = tw.nn.LatticeBank(length=8)
            >>> bank.bank_at(bank.random_states(5))
            FilterBank(channels=5, bands=2, stride=2, length=8)
        """
        own: dict[str, Tensor] = {**dict(self.named_parameters()), **dict(self.named_buffers())}
        banks = [torch.func.functional_call(self, single, ()) for single in _unstack(state, own)]
        return concatenate_channels(banks)

    def project(self, states: State) -> tuple[State, Tensor | None]:
        """Move states back onto the family's constraints. `fit` calls this after each step of Adam.

        Args:
            states: A batch of states.

        Returns:
            The moved batch, and booleans ``[count]`` or ``[count, channels]`` for the states that
            now meet the constraints. `fit` takes back the step of any other. ``None`` in place of
            the booleans says that any values give a valid bank, so that `fit` may also use L-BFGS,
            which does not project. By default the result is ``(states, None)``.

        Examples:
            >>> bank = tw.nn.LatticeBank(length=8, vanishing_moments=2)
            >>> states, succeeded = bank.project(bank.random_states(3))
            >>> succeeded
            tensor([True, True, True])
        """
        return states, None

    def edge_variants(self, state: State) -> list[State]:
        """List states that have the taps of ``state``, and differ only in mode ``interval``.

        No gradient leads from one to another. So in that mode `fit` tries them all before its last
        steps. While many starts compete, it tries their settings alone.

        Args:
            state: A single state.

        Returns:
            Batches of states, among which is ``state`` itself: one batch for each choice of the
            settings. By default the list is empty, and nothing is tried.

        Examples:
            >>> bank = tw.nn.LatticeBank(length=6)
            >>> [batch["centring"] for batch in bank.edge_variants(bank.current_state())]
            [0, -1, 1]
        """
        return []


def check_parameter_dtype(dtype: torch.dtype | None) -> None:
    """Refuse a ``dtype`` argument in which a bank cannot learn."""
    if dtype is not None and not dtype.is_floating_point:
        raise TypeError(f"dtype must be a real floating-point type, got {dtype}")


def _unstack(state: State, own: dict[str, Tensor]) -> Iterator[dict[str, Tensor]]:
    """Each state of a batch, or a single one, as tensors that can stand in for a module's own."""
    shared = {}
    stacked = {}
    for name, value in state.items():
        if not isinstance(value, Tensor):
            shared[name] = own[name].new_tensor(value)
        elif value.ndim > own[name].ndim:
            stacked[name] = value.to(own[name])
        else:
            shared[name] = value.to(own[name]).expand_as(own[name])

    if not stacked:
        yield shared
    for values in zip(*stacked.values(), strict=True):
        yield shared | dict(zip(stacked, values, strict=True))

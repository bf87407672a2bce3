"""What layers share: holding a wavelet, and calling a transform with their own attributes."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar

import torch
from torch import Tensor

from torchwave.catalog.holding import (
    _FreeTaps,  # noqa: F401  Pickles look for it here.
    form_to_hold,
    form_to_show,
)
from torchwave.catalog.per_level import refuse_per_level
from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import Dims, as_dims, is_sequence, modes_for, per_dim
from torchwave.functional.results.coefficients import Coefficients
from torchwave.runtime.checks import MAX_LEVELS, as_integer

Result = TypeVar("Result")


class WaveletLayer(torch.nn.Module):
    """A layer with a wavelet, or one for each dim.

    A learnable bank becomes a submodule. A fixed one is held as a name or as a snapshot, so it adds
    no key to ``state_dict``, keeps its digits under ``half()``, and runs on any device.
    """

    # The attributes that `repr` shows after the wavelet.
    _shown: ClassVar[tuple[str, ...]] = ()

    # If not, the constructor refuses a `PerLevel`.
    _takes_per_level: ClassVar[bool] = True

    def __init__(self, wavelet: WaveletLike) -> None:
        if not self._takes_per_level:
            refuse_per_level(type(self).__name__, wavelet)
        super().__init__()
        self.wavelet = _PerDim(wavelet) if is_sequence(wavelet) else form_to_hold(wavelet)

    @property
    def wavelet(self) -> Any:
        """The layer's wavelet: its name, its learnable bank, or a copy of its `FilterBank`.

        With a wavelet for each dim, it is a module from which ``wavelet[i]`` takes each of those.
        """
        return form_to_show(self._held_wavelet())

    @wavelet.setter
    def wavelet(self, wavelet: Any) -> None:
        # A module never comes here, since `Module.__setattr__` files it among the submodules.
        self.__dict__["wavelet"] = wavelet

    def extra_repr(self) -> str:
        settings = [f"{name}={getattr(self, name)!r}" for name in self._shown]
        if isinstance(self._held_wavelet(), torch.nn.Module):
            return ", ".join(settings)  # PyTorch lists the submodule itself.
        return ", ".join([repr(self.wavelet), *settings])

    def _wavelet_argument(self) -> Any:
        """The ``wavelet`` to pass to a transform, in the form that is cheapest for it."""
        held = self._held_wavelet()
        return held.entries() if isinstance(held, _PerDim) else held

    def _held_wavelet(self) -> Any:
        if "wavelet" in self._modules:
            return self._modules["wavelet"]
        return self.__dict__["wavelet"]


class TransformLayer(WaveletLayer, Generic[Result]):
    """A transform as a layer, whose attributes are the transform's keyword arguments.

    A subclass declares the class attributes below, and sets any further options in ``__init__``.
    """

    _function: ClassVar[Callable[..., Any]]
    _inverse_function: ClassVar[Callable[..., Tensor]]

    # The attributes that are passed to the function.
    _arguments: ClassVar[tuple[str, ...]] = ("level", "dim", "mode", "channel_dim")
    # Those that it records in its result, because the inverse needs them.
    _recorded: ClassVar[tuple[str, ...]] = ("channel_dim",)
    _shown: ClassVar[tuple[str, ...]] = ("level", "dim", "mode")

    def __init__(
        self, wavelet: WaveletLike, level: int, dim: Dims, mode: Any, channel_dim: int
    ) -> None:
        super().__init__(wavelet)
        self.level = as_integer("level", level, 0, MAX_LEVELS)
        self.dim = as_dims(dim)
        self.mode = mode
        self.channel_dim = as_integer("channel_dim", channel_dim)

        # The transform checks these too, but a mistake should show where the layer is made.
        modes_for(mode, len(self.dim))
        per_dim("wavelet", wavelet, len(self.dim))

    def forward(self, x: Tensor) -> Result:
        """Transform ``x``."""
        options = self._attributes(self._arguments)
        result: Result = type(self)._function(x, self._wavelet_argument(), **options)
        return result

    def inverse(self, c: Result) -> Tensor:
        """Put together the signal that has these coefficients."""
        return type(self)._inverse_function(self._with_options(c), self._wavelet_argument())

    def _attributes(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _with_options(self, c: Any) -> Any:
        """Give coefficients that were built by hand the options that this layer would record."""
        if isinstance(c, Coefficients) and not c.options:
            return c.replace(options=self._attributes(self._recorded))
        return c


class InverseLayer(WaveletLayer):
    """The inverse of a transform as a layer. A subclass declares the function."""

    _function: ClassVar[Callable[..., Tensor]]

    def __init__(self, wavelet: WaveletLike, *, channel_dim: int | None = None) -> None:
        super().__init__(wavelet)
        self.channel_dim = None if channel_dim is None else as_integer("channel_dim", channel_dim)

    def forward(self, c: Coefficients) -> Tensor:
        """Put together the signal that has these coefficients."""
        return type(self)._function(c, self._wavelet_argument(), channel_dim=self.channel_dim)


class _PerDim(torch.nn.Module):
    """Several wavelets. They are the attributes "0", "1" and so on, so that modules register."""

    def __init__(self, wavelets: Any) -> None:
        super().__init__()
        self.count = len(wavelets)
        for index, wavelet in enumerate(wavelets):
            setattr(self, str(index), form_to_hold(wavelet))

    def __getitem__(self, index: int) -> Any:
        return form_to_show(self.entries()[index])

    def entries(self) -> tuple[Any, ...]:
        """The wavelets as they are held."""
        return tuple(getattr(self, str(index)) for index in range(self.count))

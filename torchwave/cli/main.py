"""The command line's arguments, and its one-line failures."""

import argparse
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from torchwave.cli import compress, denoise, info, learn, show
from torchwave.cli.failures import Failure, cause, note
from torchwave.runtime.version import __version__

_WAVELET = "a wavelet's name, or a bank file"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    options = vars(_parser().parse_args(arguments))
    if (output := options.pop("to", None)) is not None:
        options["output"] = output
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(str(message))
            options.pop("command")(**options)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        sys.stdout = None
        return 141
    except (Failure, ImportError, OSError, ValueError) as error:
        note(cause(error))
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="torchwave", description="Wavelets for images, sound and arrays.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[..., None], writes: bool = True) -> Callable[..., Any]:
        summary = (function.__doc__ or "").partition("\n")[0]
        own = commands.add_parser(function.__name__, help=summary, description=summary)
        own.set_defaults(command=function)
        if writes:
            own.add_argument("-f", "--force", action="store_true", help="replace an earlier output")
        return own.add_argument

    def converting(function: Callable[..., None], usual: str) -> Callable[..., Any]:
        add = command(function)
        add("source", type=Path, metavar="INPUT")
        add("output", type=Path, nargs="?", metavar="OUTPUT", help=f"by default {usual}")
        add("-o", "--output", type=Path, dest="to", metavar="OUTPUT", help="the same")
        return add

    command(info.info, writes=False)

    add = command(show.show)
    add("name", metavar="WAVELET", help=_WAVELET)
    add("--plot", type=Path, metavar="PICTURE", help="draw it too, to a .png, .svg or .pdf")

    add = command(learn.learn)
    add("sources", type=Path, nargs="+", metavar="INPUT", help="files, or folders to search")
    add("-o", "--output", type=Path, default=Path("bank.json"), help="by default bank.json")
    add("--bands", type=int, default=2, help="the number of filters (2)")
    add("--length", type=int, help="the taps of each (4 times the bands)")
    add("--level", type=int, help="by default as many as a patch bears")
    add("--loss", choices=["l1", "entropy", "topk"], default="l1", help="to minimise (l1)")
    add("--steps", type=int, default=300, help="of descent (300)")
    add("--seed", type=int, default=0, help="of the patches and the starts (0)")
    _shared(add, device=True)

    add = converting(denoise.denoise, "NAME.denoised.EXT")
    add("--wavelet", help=_WAVELET)
    add("--sigma", type=float, help="the noise, in the file's units; by default it is estimated")
    add("--threshold", help="universal, sure, bayes, local, or a multiple of the noise")
    add("--level", type=int)
    _shared(add, device=True)

    add = converting(compress.compress, "INPUT.twv")
    add("--step", type=float, help="be lossy, with this step in the file's units")
    add("--size", type=int, help="be lossy, in at most so many bytes")
    add("--bits", type=float, help="be lossy, with so many bits for a pixel or an instant")
    add("--wavelet", help=_WAVELET)
    add("--level", type=int)
    _shared(add, device=False)

    add = converting(compress.decompress, "the input's name without .twv")
    add("--max-samples", type=int, default=2**28, help="refuse a larger stream (2^28)")
    return parser


def _shared(add: Callable[..., Any], device: bool) -> None:
    add("--dims", type=int, choices=[1, 2, 3], help="how many last dims of a .npy are one signal")
    if device:
        add("--device", default="cpu", help="such as cuda (cpu)")

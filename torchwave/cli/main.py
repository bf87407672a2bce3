"""The entry point of the command line: its arguments, and its exit status."""

import argparse
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from torchwave.cli.compress import run_compress, run_decompress
from torchwave.cli.denoise import run_denoise
from torchwave.cli.failures import Failure, error_message, print_note
from torchwave.cli.info import run_info
from torchwave.cli.learn import run_learn
from torchwave.cli.show import run_show
from torchwave.runtime.version import __version__

_FAILED = 1
_BAD_ARGUMENTS = 2

# A shell reports a death by a signal as 128 plus its number. These are for SIGINT and SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141

_WAVELET_HELP = "a wavelet's name, or a bank file"


class _Parser(argparse.ArgumentParser):
    """A parser that reports bad arguments in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_ARGUMENTS, f"{self.prog}: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that ``arguments`` spell, or ``sys.argv``, and return its exit status."""
    # The name of a bank or a file may not fit the terminal's encoding.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    options = vars(_make_parser().parse_args(arguments))
    run = options.pop("run")
    flagged_output = options.pop("flagged_output", None)
    if flagged_output is not None:
        options["output"] = flagged_output

    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            run(**options)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        sys.stdout = None  # Or else Python would flush it on exit, and complain of the pipe.
        return _PIPE_CLOSED
    except (Failure, ImportError, OSError, ValueError) as error:
        print_note(error_message(error))
        return _FAILED
    return 0


def _show_warning(message: Warning | str, *details: Any, **named_details: Any) -> None:
    """Print a warning without its place in our source, which means nothing to the user."""
    print_note(str(message))


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="torchwave", description="Wavelets for images, sound and arrays.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, run: Callable[..., None]) -> argparse.ArgumentParser:
        """Add a command, whose help is the first line of its function's docstring."""
        summary, _, _ = (run.__doc__ or "").partition("\n")
        command = commands.add_parser(name, help=summary, description=summary)
        command.set_defaults(run=run)
        return command

    add_command("info", run_info)
    _add_show_arguments(add_command("show", run_show))
    _add_learn_arguments(add_command("learn", run_learn))
    _add_denoise_arguments(add_command("denoise", run_denoise))
    _add_compress_arguments(add_command("compress", run_compress))
    _add_decompress_arguments(add_command("decompress", run_decompress))
    return parser


# The arguments of each command.


def _add_show_arguments(command: argparse.ArgumentParser) -> None:
    _add_force(command)

    add = command.add_argument
    add("name", metavar="WAVELET", help=_WAVELET_HELP)
    add("--plot", type=Path, metavar="PICTURE", help="draw it too, to a .png, .svg or .pdf")


def _add_learn_arguments(command: argparse.ArgumentParser) -> None:
    _add_force(command)

    add = command.add_argument
    add("sources", type=Path, nargs="+", metavar="INPUT", help="files, or folders to search")
    add("-o", "--output", type=Path, default=Path("bank.json"), help="by default bank.json")
    add("--bands", type=int, default=2, help="the number of filters (2)")
    add("--length", type=int, help="the taps of each (4 times the bands)")
    add("--level", type=int, help="by default as many as a patch bears")
    add("--loss", choices=["l1", "entropy", "topk"], default="l1", help="to minimise (l1)")
    add("--steps", type=int, default=300, help="of descent (300)")
    add("--seed", type=int, default=0, help="of the patches and the starts (0)")

    _add_dims(command)
    _add_device(command)


def _add_denoise_arguments(command: argparse.ArgumentParser) -> None:
    _add_input_and_output(command, default_output="NAME.denoised.EXT")

    add = command.add_argument
    add("--wavelet", help=_WAVELET_HELP)
    add("--sigma", type=float, help="the noise, in the file's units; by default it is estimated")
    add("--threshold", help="universal, sure, bayes, local, or a multiple of the noise")
    add("--level", type=int)

    _add_dims(command)
    _add_device(command)


def _add_compress_arguments(command: argparse.ArgumentParser) -> None:
    _add_input_and_output(command, default_output="INPUT.twv")

    add = command.add_argument
    add("--step", type=float, help="be lossy, with this step in the file's units")
    add("--size", type=int, help="be lossy, in at most so many bytes")
    add("--bits", type=float, help="be lossy, with so many bits for a pixel or an instant")
    add("--wavelet", help=_WAVELET_HELP)
    add("--level", type=int)

    _add_dims(command)


def _add_decompress_arguments(command: argparse.ArgumentParser) -> None:
    _add_input_and_output(command, default_output="the input's name without .twv")
    command.add_argument(
        "--max-samples", type=int, default=2**28, help="refuse a larger stream (2^28)"
    )


# The arguments that several commands have.


def _add_force(command: argparse.ArgumentParser) -> None:
    command.add_argument("-f", "--force", action="store_true", help="replace an earlier output")


def _add_input_and_output(command: argparse.ArgumentParser, default_output: str) -> None:
    _add_force(command)

    add = command.add_argument
    add("source", type=Path, metavar="INPUT")
    add("output", type=Path, nargs="?", metavar="OUTPUT", help=f"by default {default_output}")

    # The flag needs a destination of its own, which an absent OUTPUT does not overwrite.
    add("-o", "--output", type=Path, dest="flagged_output", metavar="OUTPUT", help="the same")


def _add_dims(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--dims", type=int, choices=[1, 2, 3], help="how many last dims of a .npy are one signal"
    )


def _add_device(command: argparse.ArgumentParser) -> None:
    command.add_argument("--device", default="cpu", help="such as cuda (cpu)")

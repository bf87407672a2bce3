"""The entry point of the command line: its arguments, and its exit status."""

import argparse
import contextlib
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
from torchwave.cli.tables.options import TableOptions
from torchwave.cli.tables.separator import NAME_BY_SEPARATOR
from torchwave.runtime.version import __version__

_FAILED = 1
_BAD_ARGUMENTS = 2

# A shell reports a death by a signal as 128 plus its number. These are for SIGINT and SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141

_WAVELET_HELP = "a wavelet's name, or the file of a bank, a PerLevel or a learned transform"
_SEPARATOR_HELP = "comma, semicolon, tab, space, or another mark"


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
    if "columns" in options:
        options["table_options"] = _take_table_options(options)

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


def _take_table_options(options: dict[str, Any]) -> TableOptions:
    """Move the options for tables out of ``options``, into one record."""
    return TableOptions(
        separator=options.pop("csv_separator"),
        decimal=options.pop("csv_decimal"),
        header_rows=options.pop("csv_header_rows"),
        columns=tuple(options.pop("columns")),
        missing=tuple(word.strip() for word in options.pop("missing")),
        along=options.pop("along"),
    )


def _show_warning(message: Warning | str, *details: Any, **named_details: Any) -> None:
    """Print a warning without its place in our source, which means nothing to the user."""
    print_note(str(message))


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="torchwave", description="Wavelets for images, sound, tables and arrays.")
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
    add("name", metavar="WAVELET", help=f"{_WAVELET_HELP}, or a file of data")
    add("--plot", type=Path, metavar="PICTURE", help="draw the wavelet, to a .png, .svg or .pdf")

    _add_table_options(command)


def _add_learn_arguments(command: argparse.ArgumentParser) -> None:
    _add_force(command)

    add = command.add_argument
    add("sources", type=Path, nargs="+", metavar="INPUT", help="files, or folders to search")
    add("-o", "--output", type=Path, default=Path("bank.json"), help="by default bank.json")
    add("--keep", type=_parse_share, help="the share of the coefficients to learn for (0.05)")
    add("--orthogonal", action="store_true", help="try only transforms that keep energy")
    add("--seed", type=int, default=0, help="of the patches and the starts (0)")

    # Any unique start of its name selects an option, and this one has to go on meaning --output.
    add("--o", type=Path, dest="output", default=argparse.SUPPRESS, help=argparse.SUPPRESS)

    add = command.add_argument_group(
        "one family",
        "Any of these options turns the search off. Then one orthogonal bank is fitted for all "
        "levels, and written as a bank file.",
    ).add_argument
    add("--bands", type=int, help="the number of filters (2)")
    add("--length", type=int, help="the taps of each (4 times the bands)")
    add("--level", type=int, help="by default as many as a patch bears")
    add("--loss", choices=["l1", "entropy", "topk"], help="to minimise (l1)")
    add("--steps", type=int, help="of descent (300)")

    _add_dims(command)
    _add_device(command)
    _add_table_options(command)


def _add_denoise_arguments(command: argparse.ArgumentParser) -> None:
    _add_input_and_output(command, default_output="NAME.denoised.EXT")

    add = command.add_argument
    add("--wavelet", help=f"{_WAVELET_HELP}; or of a learned denoiser")
    add("--sigma", type=float, help="the noise, in the file's units; by default it is estimated")
    add("--threshold", help="universal, sure, bayes, local, or a multiple of the noise")
    add("--level", type=int)

    _add_dims(command)
    _add_device(command)
    _add_table_options(command)


def _add_compress_arguments(command: argparse.ArgumentParser) -> None:
    _add_input_and_output(command, default_output="INPUT.twv")

    add = command.add_argument
    add("--step", type=float, help="be lossy, with this step in the file's units")
    add("--size", type=int, help="be lossy, in at most so many bytes")
    add("--bits", type=float, help="be lossy, with so many bits for a pixel or an instant")
    add("--wavelet", help=_WAVELET_HELP)
    add("--level", type=int)

    _add_dims(command)
    _add_table_options(command)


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
        "--dims",
        type=int,
        choices=[1, 2, 3],
        help="how many last dims of a .npy or a stack are one signal",
    )


def _add_device(command: argparse.ArgumentParser) -> None:
    command.add_argument("--device", default="cpu", help="such as cuda (cpu)")


def _add_table_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "tables", "By default these are found from the file."
    ).add_argument
    add(
        "--columns",
        type=_split_at_commas,
        action="extend",
        default=[],
        help="the signals, by name or number, such as MLII,V5 or 2-4",
    )
    add(
        "--missing",
        action="append",
        default=[],
        metavar="WORD",
        help="a further word or number that stands for a gap",
    )
    add("--along", choices=["columns", "rows"], help="the way in which a signal runs")

    # Any unique start of its name selects an option. This prefix leaves --se to --seed.
    add("--csv-separator", type=_parse_separator, metavar="MARK", help=_SEPARATOR_HELP)
    add("--csv-decimal", type=_parse_decimal, metavar="MARK", help="point or comma")
    add("--csv-header-rows", type=_parse_count, metavar="COUNT", help="the lines above the data")


def _split_at_commas(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _parse_separator(text: str) -> str:
    by_name = {name: separator for separator, name in NAME_BY_SEPARATOR.items()}
    separator = {**by_name, "\\t": "\t"}.get(text, text)
    if len(separator) != 1 or separator.isalnum() or separator in '"\r\n.+-':
        raise argparse.ArgumentTypeError(f"must be {_SEPARATOR_HELP}, got {text!r}")
    return separator


def _parse_decimal(text: str) -> str:
    mark = {"point": ".", "comma": ","}.get(text, text)
    if mark not in (".", ","):
        raise argparse.ArgumentTypeError(f"must be point or comma, got {text!r}")
    return mark


def _parse_share(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be between 0 and 1, such as 0.05; got {text!r}")


def _parse_count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 on, got {text!r}")
    return int(text)

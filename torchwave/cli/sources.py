"""Finding the files that ``learn`` reads, among those that are named and in folders."""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from torchwave.cli import media
from torchwave.cli.failures import Failure, print_note

# Files with these extensions are more often notes or raw data than tables.
_VAGUE_SUFFIXES = (".txt", ".dat")


class Source(NamedTuple):
    """A file to learn from."""

    path: Path
    is_named: bool  # A file that the user named must be usable. One that was found need not.


def find_sources(paths: Sequence[Path]) -> list[Source]:
    """The files that are named, and those that are found in the folders that are named."""
    sources = []
    for path in paths:
        if path.is_dir():
            sources += [Source(found, is_named=False) for found in _search_folder(path)]
        else:
            sources.append(Source(path, is_named=True))
    return sources


def _search_folder(folder: Path) -> list[Path]:
    """The files of a folder's commonest kind, at any depth, but for hidden ones."""
    visible = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not _is_hidden(path.relative_to(folder))
    ]

    tables = [path for path in visible if media.kind_by_name(path) == "table"]
    others = [path for path in visible if media.kind_by_name(path) not in (None, "table")]

    # Tables beside images or sounds are often their labels, and then have their names. Of two
    # kinds that are equally common the earlier wins, so the tables come last.
    labelled = {path.stem for path in others}
    own_tables = [
        path
        for path in tables
        if path.suffix.lower() not in _VAGUE_SUFFIXES and path.stem not in labelled
    ]
    candidates = (others + own_tables) or tables
    if not candidates:
        raise Failure(f"{folder}: it holds no image, sound, table or .npy file")

    ((kind, count),) = collections.Counter(map(media.kind_by_name, candidates)).most_common(1)
    if count < len(visible):
        left = len(visible) - count
        print_note(f"{folder}: took its {count} {kind} files, and left {left} others")
    return [path for path in candidates if media.kind_by_name(path) == kind]


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)

"""TIFF files, through tifffile.

A file is a list of *pages*. Each has *tags*, which are numbered entries that describe it, and
samples that are cut into *segments*: strips or tiles. `pages` finds those that make the image,
`segments` decodes them, and `tags` has what says how to read the numbers.
"""

from torchwave.cli.images.tiff.colors import apply_palette, flip_lab_signs
from torchwave.cli.images.tiff.reading import read
from torchwave.cli.images.tiff.segments import read_with_libtiff
from torchwave.cli.images.tiff.tags import keep_to_tags, tag_name
from torchwave.cli.images.tiff.writing import write

__all__ = [
    "apply_palette",
    "flip_lab_signs",
    "keep_to_tags",
    "read",
    "read_with_libtiff",
    "tag_name",
    "write",
]

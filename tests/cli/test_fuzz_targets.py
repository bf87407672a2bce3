"""The fuzz targets of the command line hold on their seeds, and on what once broke them."""

import pytest

from tests.fuzz import containers, tables


@pytest.mark.parametrize("target", [tables, containers])
def test_the_seeds_pass(target):
    for seed in target.seeds():
        target.check(seed)


@pytest.mark.parametrize(
    "text",
    [b"[]", b"{}", b'{"kind":"video"}', b'{"kind":"table"}', b'{"kind":"audio"}', b"[" * 5000],
    ids=lambda text: text[:20].decode(),
)
def test_a_forged_header_is_one_line_of_failure(text):
    containers.check(text)


def test_times_near_the_largest_float_cause_no_warning():
    tables.check(b"time,a\n-1e308,1\n0,5\n1e308,2\n")

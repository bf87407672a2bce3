"""The container of JPEG 2000 and AVIF files: nested *boxes*, each a length, a name and a body."""

import struct


def split_boxes(data: bytes) -> list[tuple[bytes, bytes]]:
    """The name and the body of each box, in order. The last body may be cut short."""
    boxes = []
    start = 0
    while start + 8 <= len(data):
        length, name = struct.unpack_from(">I4s", data, start)
        body_start = start + 8

        # A length of 1 is followed by the true one, and a length of 0 takes all that is left.
        if length == 1:
            (length,) = struct.unpack_from(">Q", data, body_start)
            body_start += 8
        end = max(start + length, body_start) if length else len(data)

        boxes.append((name, data[body_start:end]))
        start = end
    return boxes


def find_box(data: bytes, *path: bytes) -> bytes:
    """The body of the first box along a path of nested names, or no bytes if there is none."""
    for wanted in path:
        data = next((body for name, body in split_boxes(data) if name == wanted), b"")
    return data


def make_box(name: bytes, body: bytes) -> bytes:
    """A box with this name and body."""
    return struct.pack(">I4s", 8 + len(body), name) + body

"""Writing a file so that a crash leaves the old one whole, and never a part of the new one."""

import os
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], data: bytes, tag: str = "") -> None:
    """Write under a temporary name, ``.<tag><random>.tmp``, and then rename."""
    target = Path(path).resolve()
    temporary = target.with_name(f".{tag}{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        if temporary.exists():
            temporary.unlink()

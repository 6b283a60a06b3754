"""Checksums for the work files that are published as plain copies, and what to do with a damaged file."""

import contextlib
from pathlib import Path

from pbmor.io.files import file_digest, write_text


def write_checksum(path: Path) -> None:
    write_text(_checksum_file(path), file_digest(path))


def is_damaged(path: Path) -> bool:
    return (
        path.is_file()
        and _checksum_file(path).exists()
        and _checksum_file(path).read_bytes() != file_digest(path).encode()
    )


def set_aside(path: Path) -> str:
    """Then the workflow makes it again. Returns a sentence for the user."""
    with contextlib.suppress(OSError):
        path.replace(path.with_name(path.name + ".damaged"))
    return f"{path} is truncated or damaged, and has been set aside"


def _checksum_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.sha256")

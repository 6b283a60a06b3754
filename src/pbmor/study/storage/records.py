"""The files that steps hand to each other: named arrays, and plain data as JSON."""

import contextlib
import errno
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.saved import HEADER, as_arrays, restore, write_npz
from pbmor.study.storage.checksums import set_aside
from pbmor.system.system import System

Record = dict[str, Any]  # named arrays, and whatever JSON can hold
_NONLINEAR = "nonlinear."


def write_record(path: Path, **content: object) -> None:
    arrays = {name: value for name, value in content.items() if isinstance(value, np.ndarray)}
    plain = json.dumps(
        {name: value for name, value in content.items() if name not in arrays}, default=lambda x: x.tolist()
    )
    write_npz(path, dict(json=plain, **arrays))


def read_record(path: Path) -> Record:
    with _whole(path), np.load(path, allow_pickle=False) as arrays:
        return json.loads(str(arrays["json"])) | {name: arrays[name] for name in arrays if name != "json"}


def read_in_turn(path: Path) -> Iterator[np.ndarray]:
    """Yield the arrays of a file in the order of their writing, without holding them all."""
    with _whole(path), np.load(path, allow_pickle=False) as arrays:
        yield from (arrays[name] for name in arrays)


def write_model(path: Path, system: System, nonlinear: System | None) -> None:
    """A saved model, with the nonlinear one that it approximates inside."""
    inner = {_NONLINEAR + name: array for name, array in as_arrays(nonlinear).items()} if nonlinear else {}
    write_npz(path, as_arrays(system) | inner)


def read_model(path: Path) -> System:
    with _whole(path), np.load(path, allow_pickle=False) as arrays:
        return restore(dict(arrays))


def read_nonlinear_model(path: Path) -> System | None:
    with _whole(path), np.load(path, allow_pickle=False) as arrays:
        inner = {name.removeprefix(_NONLINEAR): arrays[name] for name in arrays if name.startswith(_NONLINEAR)}
        return restore(inner) if inner else None


class Reference(NamedTuple):
    """The model that estimates a study's errors, or why there is none."""

    model: System | None
    problem: str | None = None


def read_reference(path: Path) -> Reference:
    """Read the richest model that a saved one holds, or the record of a failure to make any."""
    with _whole(path), np.load(path, allow_pickle=False) as arrays:
        if HEADER in arrays:
            return Reference(restore(dict(arrays)).richer[-1])
    return Reference(None, read_record(path)["problem"])


def read_rows(path: Path, start: int, stop: int) -> np.ndarray:
    with _whole(path):
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[start:stop])


@contextlib.contextmanager
def _whole(path: Path) -> Iterator[None]:
    """Zip archives carry checksums, so damage is found."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # damage shows in many ways, a seek to a senseless position among them
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise PbmorError(f"{path}: cannot read it: {error.strerror}") from None
        raise PbmorError(f"{set_aside(path)}: run again to recompute it") from None

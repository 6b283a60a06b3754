"""Step responses and frequency responses from CSV files, one file for each input."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbmor.clocks.seconds import elapsed, is_stamped
from pbmor.errors import PbmorError, warn
from pbmor.identification.responses import LEAST_SAMPLES
from pbmor.io.baselines import baselines_of
from pbmor.io.files import naming
from pbmor.io.formats.tables import Table, read_table
from pbmor.io.log_times import heading_with_unit, times_of

_PARTS = {
    "real": r"re|real",
    "imaginary": r"im|imag|imaginary",
    "magnitude": r"mag|magnitude|abs|amplitude|gain|db[vm]?",
    "phase": r"phase|angle|arg|deg|degrees",
}
_OF_A_PAIR = re.compile(r"(?:magnitude|degrees) of (?P<input>.+?) to (?P<output>.+)")  # as pbmor bode writes them
_HERTZ = re.compile(r"(?<![a-z])(?P<prefix>[umkg]?)hz(?![a-z])", re.IGNORECASE)
_FREQUENCY = re.compile(r"omega|freq|\u03c9", re.IGNORECASE)
_PREFIXES = {"": 1, "u": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "g": 1e9, "G": 1e9, "U": 1e-6}
_DECIBELS = {"db", "dbv", "dbm", "decibel", "decibels"}
_RADIANS = {"rad", "radian", "radians"}
_SAME = 1e-6  # relative, of the samples of two files


class Curves(NamedTuple):
    """The responses in one file, or in several."""

    samples: np.ndarray
    values: np.ndarray  # (samples, outputs, inputs)
    output_names: list[str] | None


def read_curves(paths: Sequence[Path], *, are_steps: bool, baseline: float | None) -> Curves:
    """Return the responses of all files, side by side as those to further inputs.

    Steps count from the baseline, or without one from what each file shows before t = 0.
    """
    each: list[Curves] = []
    for path in paths:
        with naming(path):
            table = read_table(path, is_log=are_steps)
            own = _steps(table, baseline, path) if are_steps else _frequency_response(table)
            if each:
                _require_alike(own, each[0], paths[0])
        each.append(own)
    return each[0]._replace(values=np.dstack([one.values for one in each]))


def _require_alike(own: Curves, first: Curves, path: Path) -> None:
    if own.samples.shape != first.samples.shape or not np.allclose(own.samples, first.samples, rtol=_SAME, atol=0):
        raise PbmorError(f"its first column differs from that of {path}: all responses need the same samples")
    if own.values.shape[1] != first.values.shape[1]:
        raise PbmorError(f"it has {own.values.shape[1]} output(s), and {path} has {first.values.shape[1]}")
    if own.output_names != first.output_names and set(own.output_names or ()) == set(first.output_names or ()):
        raise PbmorError(f"its columns have another order than those of {path}")


def _steps(table: Table, baseline: float | None, path: Path) -> Curves:
    heading = heading_with_unit(table, 0) or ""
    if _HERTZ.search(heading) or _FREQUENCY.match(heading):
        raise PbmorError(f"its first column is '{heading}', so it holds no steps: give it as a frequency response")
    times, columns = times_of(table, ())
    if is_stamped(times):
        warn("the times are dates or clock times, so the step is taken to be at the first row")
        times = elapsed(times)
    _check_rows(table, times, "times", columns)
    names = [heading_with_unit(table, k) or "" for k in columns]
    values = table.values[:, columns]
    changes = values - (baselines_of(times, values, path) if baseline is None else baseline)
    return Curves(times[times >= 0], changes[times >= 0, :, None], names if all(names) else None)


def _frequency_response(table: Table) -> Curves:
    """The frequencies come first. Headings tell the parts of each response, or else they are real and imaginary."""
    count = table.values.shape[1]
    headings = [heading_with_unit(table, k) or "" for k in range(count)]
    words = [re.findall(r"[a-z]+", one.lower().split(" of ")[0]) for one in headings]
    omega = table.values[:, 0] * (_radians_per_unit(headings[0], words[0]) if table.names else 1)
    if omega[0] > omega[-1]:  # as impedance analysers sweep
        table = table._replace(values=table.values[::-1], lines=table.lines[::-1])
        omega = omega[::-1]
    if omega[0] < 0:
        raise PbmorError(f"line {table.lines[0]}: the frequencies must count from 0")
    _check_rows(table, omega, "frequencies", range(count))
    # Impedance analysers write -Im(Z), so that a capacity's arc points upward.
    columns = table.values.T * np.array([[-1 if one.lstrip().startswith(("-", "\u2212")) else 1] for one in headings])
    parts = {part: _columns_of(part, words) for part in _PARTS}
    if not table.names:
        parts |= {"real": list(range(1, count, 2)), "imaginary": list(range(2, count, 2))}
    if count > 1 and len(parts["real"]) == len(parts["imaginary"]) == (count - 1) / 2:
        values = np.transpose(columns[parts["real"]] + 1j * columns[parts["imaginary"]])
    elif count > 1 and len(parts["magnitude"]) == len(parts["phase"]) == (count - 1) / 2:
        sizes = [10 ** (columns[k] / 20) if _DECIBELS & set(words[k]) else columns[k] for k in parts["magnitude"]]
        angles = [columns[k] * (1 if _RADIANS & set(words[k]) else np.pi / 180) for k in parts["phase"]]
        values = np.transpose(sizes) * np.exp(1j * np.transpose(angles))
    else:
        raise PbmorError("each output needs two columns: real and imaginary, or magnitude and phase")
    pairs = [_OF_A_PAIR.fullmatch(headings[k]) for k in parts["magnitude"]]
    outputs = list(dict.fromkeys(pair["output"] for pair in pairs if pair)) if all(pairs) else []
    shape = (len(values), len(outputs) or values.shape[1], -1)
    return Curves(omega, values.reshape(shape), outputs or None)


def _radians_per_unit(heading: str, words: list[str]) -> float:
    if hertz := _HERTZ.search(heading.replace("\u00b5", "u").replace("\u03bc", "u")):
        if hertz[0] == "mhz":
            raise PbmorError(f"write mHz or MHz in its first column's heading: '{heading}' could be either")
        return 2 * np.pi * _PREFIXES[hertz["prefix"]]
    if heading == "\u03c9" or {"omega", "w", "rad"} & set(words):
        return 1
    raise PbmorError(f"call its first column omega, or 'f [Hz]': '{heading}' could be either")


def _columns_of(part: str, words: list[list[str]]) -> list[int]:
    return [k for k, own in enumerate(words) if k and any(re.fullmatch(_PARTS[part], word) for word in own)]


def _check_rows(table: Table, samples: np.ndarray, what: str, columns: Sequence[int]) -> None:
    for column in sorted(table.gaps.keys() & set(columns)):
        raise PbmorError(table.words.get(column) or table.gaps[column])
    count = np.count_nonzero(samples >= 0)
    if count < LEAST_SAMPLES:
        raise PbmorError(f"it has {count} row(s) at {what} from 0 on, and a fit needs at least {LEAST_SAMPLES}")
    for row in 1 + np.flatnonzero(samples[1:] <= samples[:-1])[:1]:
        raise PbmorError(f"line {table.lines[row]}: the {what} must ascend")

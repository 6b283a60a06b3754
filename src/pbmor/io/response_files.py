"""Step responses and frequency responses from CSV files, one file for each input."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.identification.responses import LEAST_SAMPLES
from pbmor.io.files import naming
from pbmor.io.formats.tables import Table, read_table
from pbmor.io.log_times import heading_with_unit, times_of
from pbmor.io.recorded_step import RecordedStep

_PARTS = {
    "real": r"z?(?:re|real)",
    "imaginary": r"z?(?:im|imag|imaginary)",
    "magnitude": r"z?(?:mag|mod)|magnitude|modulus|abs|amplitude|gain|db[vm]?",
    "phase": r"z?(?:phase|phz)|angle|arg|deg|degrees",
}
# Impedances are also written Z', Z'' and |Z|. Two primes must be looked for before one.
_SYMBOLS = {r"['\u2032\u2019]{2}|[\"\u2033]": "imaginary", r"['\u2032\u2019]": "real", r"\|\w+\|": "magnitude"}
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


def read_curves(paths: Sequence[Path], step: RecordedStep | None) -> Curves:
    """Return the responses of all files, side by side as those to further inputs.

    Without a step, they are frequency responses.
    """
    each: list[Curves] = []
    for path in paths:
        with naming(path):
            table = read_table(path, is_log=step is not None)
            own = _frequency_response(table) if step is None else _steps(table, step, path)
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


def _steps(table: Table, step: RecordedStep, path: Path) -> Curves:
    heading = heading_with_unit(table, 0) or ""
    if _HERTZ.search(heading) or _FREQUENCY.match(heading):
        raise PbmorError(f"its first column is '{heading}', so it holds no steps: give it as a frequency response")
    times, columns = times_of(table, ())
    since = step.times_since(times)
    _check_rows(table, since, "times", columns)
    names = [heading_with_unit(table, k) or "" for k in columns]
    samples, changes = step.response(since, table.values[:, columns], path)
    return Curves(samples, changes[..., None], names if all(names) else None)


def _frequency_response(table: Table) -> Curves:
    """The frequencies come first. Headings tell the parts of each response, or else they are real and imaginary."""
    count = table.values.shape[1]
    headings = [heading_with_unit(table, k) or "" for k in range(count)]
    words = list(map(_words_in, headings))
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
        found = f". Its headings are {headings[1:]!r:.200}" * bool(table.names)
        raise PbmorError(f"each output needs two columns, called real and imaginary, or magnitude and phase{found}")
    pairs = [_OF_A_PAIR.fullmatch(headings[k]) for k in parts["magnitude"]]
    outputs = list(dict.fromkeys(pair["output"] for pair in pairs if pair)) if all(pairs) else []
    shape = (len(values), len(outputs) or values.shape[1], -1)
    return Curves(omega, values.reshape(shape), outputs or None)


def _words_in(heading: str) -> list[str]:
    """Return the words that may tell a column's part and unit. A symbol counts where no word tells the part."""
    text = heading.lower().split(" of ")[0]
    words = re.findall(r"[a-z]+", text)
    if any(re.fullmatch(part, word) for part in _PARTS.values() for word in words):
        return words
    for symbol, part in _SYMBOLS.items():
        if re.search(symbol, text):
            return [*words, part]
    return words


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
        which = "from the step on" if samples[0] < 0 else "of numbers"
        raise PbmorError(f"it has {count} row(s) {which}, and a fit needs at least {LEAST_SAMPLES}")
    for row in 1 + np.flatnonzero(samples[1:] <= samples[:-1])[:1]:
        raise PbmorError(f"line {table.lines[row]}: the {what} must ascend")

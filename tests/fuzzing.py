"""Damage the project's own sample files at random: whatever reads them must give a result or a PbmorError, and soon.

    python tests/fuzzing.py MINUTES [FIRST SEED] [TARGET ...]

runs each target for so long under a cap on memory, and prints one case of each kind of fault. test_fuzzing.py runs
a few hundred seeds of each. A case is replayed by its target and its seed.
"""

import contextlib
import functools
import itertools
import json
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np

import pbmor
from pbmor.expressions.coefficient import Coefficient
from pbmor.io.formats.deck import read_deck
from pbmor.io.formats.tables import read_table
from pbmor.io.log_times import times_of
from pbmor.io.saved import HEADER, restore

ROOT = Path(__file__).parents[1]
MEMORY = 4_000_000_000
SECONDS = 5  # of the processor, for one case. A table that the damage gives 5,000 columns takes half of that

NUMBERS = ["0", "-1", "1", "2", "1e400", "nan", "-inf", "1e-320", "1.5", "9999999", "2000000000", "1" + "0" * 12]
NUMBERS += ["9" * 25, "7" * 5000, "1_0", "\u0663", "\u00b2", "1D3", "0x10", "1e", "--1", ""]
MARKS = [
    *",;:\t\n\r \"'#%*()[]{}&!|=.-+^/\\<>@\0",
    "\n\n",
    "**",
    "\ufeff",
    "\u2028",
    "\U0001f600",
    "(" * 300,
    "[" * 3000,
]
VALUES = [None, True, 0, -1, 1.5, 1e308, 9_999_999, 10**12, 10**30, float("nan"), "", "x", "A_1", [], [[]], {}, [1, 2]]
VALUES += [[9_999_999, 9_999_999], [9_999_999, 1], [10**12, 10**12], [0, 0], [-1, 2], ["a"], {"a": 1}]

EXPRESSIONS = [
    "-5.67e-8*p*(x**4 - 300^4)",
    "log(1 + exp(100*(x - 1)))/100 + sign(x)*sqrt(abs(x))",
    "(0 < x <= p) & pulse(x, 1, 2.5) + mod(x, 3) - min(x, p)/max(1, ceil(x))",
    "gegenbauer(3, 0.5, tanh(x)) - log10(p)\u00b2",
]
DECK = """** two bricks
*PART, NAME=P
*NODE, NSET=ALL
{nodes}
*ELEMENT, TYPE=C3D8, ELSET=BAR
1, 1, 2, 3, 4, 5, 6, 7, 8
2, 5, 6, 7, 8,
9, 10, 11, 12
*ELEMENT, TYPE=B31
3, 1, 12
*END PART
*INSTANCE, NAME=I, PART=P
1., 0., 0.
0., 0., 0., 0., 0., 1., 90.
*END INSTANCE
*NSET, NSET=FOOT, GENERATE
1, 4, 1
*BOUNDARY
FOOT, 1, 3
5, 2
""".format(nodes="\n".join(f"{k + 1}, {k % 2}., {k // 2 % 2}., {k // 4}." for k in range(12)))
TABLES = [
    "time [s],power [W],fan\n0,10,3\n30,12.5,4\n90,11,5\n",
    '# a logger\n"Zeit";"power";"fan"\ns;W;1/s\n0,0;10,5;3\n0,5;12;4\n1,0;11;5\n',
    "date\tpower\tfan\n2024-03-01 12:00:00\t10\t3\n2024-03-01 12:00:30\t12\t4\n2024-03-01T12:01:30Z\t11\t5\n",
    "power fan clock\n10 3 23:59:30\n12 4 00:00:00\n11 5 00:01:00\n",
]
MATRICES = [
    "%%MatrixMarket matrix coordinate real symmetric\n% a remark\n3 3 4\n1 1 2.0\n2 1 -1\n2 2 2e0\n3 3 1\n",
    "%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4\n",
    "1 1 2.0\n1 2 -1.0\n2 1 -0.5\n2 2 2.0\n3 3 1.5\n",
    "1,1, 1,1, 2.0\n2,1, 1,1, -1.0\n1,1, 2,1, -1.0\n2,1, 2,1, 2.0\n",
    "# name: A\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 -1\n2 2 -2\n\n"
    "# name: N\n# type: cell\n# rows: 1\n# columns: 1\n"
    "# name: <cell-element>\n# type: matrix\n# rows: 1\n# columns: 2\n 1 2\n",
    f"{'a title':72}{'KEY':8}\n{3:14}{1:14}{1:14}{1:14}{0:14}\n{'RUA':14}{2:14}{2:14}{2:14}{0:14}\n"
    f"{'(3I8)':16}{'(2I8)':16}{'(2E16.8)':20}\n{1:8}{2:8}{3:8}\n{1:8}{2:8}\n{-1:16.8E}{-2:16.8E}\n",
]
DESCRIPTION = """matrices: {K: k.mtx, b: b.txt}
parameters: {k: [1, 2, log], h: &range [exp(-3), 5]}
A: -k*K - h*fan^0.8*K'
f: power*b
C: b.T
x0: 20
pointwise: [{law: -x^3, of: {x: b.T}, into: b}]
input_names: {power: W, fan: null}
input_range: [*range, [0, 1]]
time_scale: [1e-2, 5]
"""


def damaged_text(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        lines = text.splitlines(keepends=True) or [""]
        numbers = list(re.finditer(r"[0-9][0-9.e]*", text))
        start = rng.randrange(len(text) + 1)
        stop = start + rng.choice([1, 1, 3, 20])
        row = rng.randrange(len(lines))
        match rng.randrange(8):
            case 0 | 1 if numbers:
                number = rng.choice(numbers)
                text = text[: number.start()] + rng.choice(NUMBERS) + text[number.end() :]
            case 2 | 3:
                text = text[:start] + rng.choice(MARKS) + text[start + rng.randrange(2) :]
            case 4:
                text = text[:start] + text[stop:]
            case 5:
                text = text[:start] + text[start:stop] * rng.choice([2, 50, 5000]) + text[stop:]
            case 6:
                text = "".join([*lines[:row], *rng.choices(lines, k=rng.randrange(3)), *lines[row + 1 :]])
            case _:
                text = text[:start]
        text = text[:200_000]
    return text


def damaged_value(value, rng):
    """Replace or drop one entry somewhere within."""
    if not (isinstance(value, dict | list) and value) or rng.random() < 0.1:
        return rng.choice(VALUES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if isinstance(value, dict) and "matrices" in value and rng.random() < 0.5:
        key = "matrices"
    copy = value.copy()
    if rng.random() < 0.07:
        del copy[key]
    else:
        copy[key] = damaged_value(value[key], rng)
    return copy


def written(path, text):
    path.write_bytes(text.encode())
    return path


def expression(rng, folder):
    Coefficient(damaged_text(rng.choice(EXPRESSIONS), rng), ["x", "p"])({"x": np.ones(1), "p": np.ones(1)}, 1)


def deck(rng, folder):
    read_deck(written(folder / "a.inp", damaged_text(DECK, rng)))


def matrix(rng, folder):
    text = rng.choice(MATRICES)
    source = "k.txt:A" if "# name" in text else "k.txt"
    written(folder / "k.txt", damaged_text(text, rng))
    pbmor.load(written(folder / "k.yaml", f"matrices: {{A: '{source}'}}\nA: A\nB: A\nC: A\n"))


def table(rng, folder):
    names = rng.choice([["power", "fan"], []])
    path = written(folder / "a.csv", damaged_text(rng.choice(TABLES), rng))
    times_of(read_table(path, is_log=True, names=names), names)


def description(rng, folder):
    written(folder / "k.mtx", MATRICES[0])
    written(folder / "b.txt", "1\n0\n2\n")
    pbmor.load(written(folder / "a.yaml", damaged_text(DESCRIPTION, rng)))


@functools.cache
def saved_models():
    return [dict(np.load(path)) for path in sorted((ROOT / "tests/released").glob("*/*.npz"))]


def header(rng, folder):
    arrays = rng.choice(saved_models())
    text = str(arrays[HEADER])
    text = damaged_text(text, rng) if rng.random() < 0.2 else json.dumps(damaged_value(json.loads(text), rng))
    restore(arrays | {HEADER: text})


TARGETS = {target.__name__: target for target in (expression, deck, matrix, table, description, header)}


def run(target, seed, folder):
    """Raise anything but a PbmorError that the case ends in."""
    with contextlib.suppress(pbmor.PbmorError), warnings.catch_warnings(action="ignore"):
        TARGETS[target](random.Random(seed), folder)


class TooSlow(BaseException):
    """It must pass through whatever catches errors."""


def give_up(*_):
    raise TooSlow


def main(minutes, first_seed="0", *targets):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, give_up)
    faults = set()
    for target in targets or TARGETS:
        end = time.process_time() + 60 * float(minutes)
        with tempfile.TemporaryDirectory() as folder:
            for count, seed in enumerate(itertools.count(int(first_seed))):
                if time.process_time() > end:
                    print(f"{target}: {count:,} cases")
                    break
                signal.setitimer(signal.ITIMER_PROF, SECONDS)
                try:
                    run(target, seed, Path(folder))
                except (Exception, TooSlow) as error:
                    own = [frame for frame in traceback.extract_tb(error.__traceback__) if "pbmor/" in frame.filename]
                    fault = type(error).__name__, *(f"{Path(one.filename).name}:{one.lineno}" for one in own[-2:])
                    if fault not in faults:
                        print(target, seed, *fault, f"{error!s:.100}", flush=True)
                    faults.add(fault)
                finally:
                    signal.setitimer(signal.ITIMER_PROF, 0)
    sys.exit(bool(faults))


if __name__ == "__main__":
    main(*sys.argv[1:])

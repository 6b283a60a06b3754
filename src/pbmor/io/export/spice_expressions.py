"""Expression trees as SPICE reads them, in the few functions that its dialects agree on."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from pbmor.errors import warn
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import OPERATIONS
from pbmor.io.export.operations import value_of

_PREFIX = "pbmor_"
_LONGEST = 60  # characters. A longer expression in the parameters gets a name
_LARGEST_PRODUCT = 8  # a whole power up to it is multiplied out, since the dialects' powers differ in their sign
_PATTERNS = {sign: f"({{0}} {sign} {{1}})" for sign in "+-*/"}
_LEAST = 1e-150  # that a signal counts as under a root, whose slope must be finite
_PATTERNS |= {"sign": "sgn({0})", "step": "min(1, sgn({0}) + 1)"}
# In PSpice's mode exp is a line beyond 14, and in Xyce log is to the base 10.
_PATTERNS |= {"exp": f"pwr({math.e!r}, {{0}})", "log": f"({math.log(10)!r} * log10({{0}}))"}
LARGEST_EXPONENT = 100.0  # beyond it, exp goes on as a line
_WORDS = (
    "time temp temper tnom hertz gmin pi e m v i u value params param table poly ic if not and or div defined "
    "ln log10 pow pwr pwrs sgn int nint ceil sqr limit gauss agauss unif aunif rand asinh acosh atanh arctan "
    "freq frequency hz true false uramp u2 pwl ddt idt sdt ternary_fcn var vec scale vt"
)
_RESERVED = {*OPERATIONS, *_WORDS.split()}


class Code(NamedTuple):
    text: str
    is_signal: bool  # if not, it holds only parameters


def as_text(value: Code | float) -> str:
    """Return it so that it can stand beside any operator."""
    return value.text if isinstance(value, Code) else f"({value!r})" if value < 0 else repr(abs(value))


def as_word(text: str) -> str:
    """Return it in the letters that a node's name may have."""
    return re.sub(r"[^A-Za-z0-9_]", "_", text)[:40]


def subcircuit_name(path: Path) -> str:
    """Return the name of the subcircuit in that file."""
    word = as_word(path.stem)
    return word if word[:1].isalpha() else f"model_{word}"


def parameter_names(names: Iterable[str]) -> dict[str, str]:
    """Return each one's name in SPICE, which knows only ASCII, ignores case, and has many words of its own."""
    words: dict[str, str] = {}
    for number, name in enumerate(names, 1):
        word = name
        taken = {*_RESERVED, *map(str.lower, words.values())}
        while (
            word.lower() in taken or word.lower().startswith(_PREFIX) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", word)
        ):
            word = f"p{number}_{re.sub('[^A-Za-z0-9_]', '', word)}"
        if word != name:
            warn(f"SPICE cannot have a parameter called '{name}', so it is '{word}'")
        words[name] = word
    return words


class Expressions:
    """It collects the .param lines that its results refer to."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}  # by their texts

    @property
    def definitions(self) -> list[str]:
        """The lines, each after those that it needs."""
        return [f".param {name}={{{text}}}" for text, name in self._names.items()]

    def of(self, coefficient: Coefficient, variables: Mapping[str, Code]) -> Code | float:
        """Return a number, the name of a parameter, or an expression in voltages."""
        value = value_of(coefficient, variables, self.operate)
        return self._named(value) if isinstance(value, Code) and not value.is_signal else value

    def operate(self, name: str, *operands: Code | float) -> Code:
        """Return the code of one operation."""
        texts = list(map(as_text, operands))
        last = operands[-1]
        is_signal = any(isinstance(one, Code) and one.is_signal for one in operands)
        if name in ("sinh", "cosh") and is_signal:
            rising, falling = (self.operate("exp", self.operate("*", sign, last)) for sign in (1.0, -1.0))
            return self.operate("*", 0.5, self.operate("-" if name == "sinh" else "+", rising, falling))
        if name == "**" and is_signal and isinstance(operands[0], float) and operands[0] > 0:
            return self.operate("exp", self.operate("*", math.log(operands[0]), last))
        if name == "exp" and is_signal:
            text = _limited_exponential(texts[0])
        elif name == "**" and isinstance(last, float) and last.is_integer():
            text = _whole_power(texts[0], int(last))
        elif name in ("**", "sqrt"):
            text = _power(operands[0], last if name == "**" else 0.5)
        else:
            text = _PATTERNS[name].format(*texts) if name in _PATTERNS else f"{name}({', '.join(texts)})"
        code = Code(text, is_signal)
        return self._named(code) if len(text) > _LONGEST and not code.is_signal else code

    def _named(self, code: Code) -> Code:
        if code.text.isidentifier():
            return code
        return code._replace(text=self._names.setdefault(code.text, f"{_PREFIX}{len(self._names) + 1}"))


def _limited_exponential(x: str) -> str:
    """It goes on as its tangent, since a Newton step may land where the exponential itself would overflow."""
    return f"(pwr({math.e!r}, min({x}, {LARGEST_EXPONENT})) * max(1, {x} - {LARGEST_EXPONENT - 1}))"


def _power(base: Code | float, exponent: Code | float) -> str:
    """An exponent that varies may be whole, and then a negative base gives the power its sign."""
    x = as_text(base)
    y = as_text(exponent)
    least = _LEAST if isinstance(base, Code) and base.is_signal else 0
    if isinstance(exponent, float):
        return f"pwr(max({x}, {least}), {y})"
    return f"(pwr(max(abs({x}), {least}), {y}) * cos({math.pi!r} * {y} * max(0, -sgn({x}))))"


def _whole_power(base: str, exponent: int) -> str:
    if exponent < 0:
        return f"(1 / {_whole_power(base, -exponent)})"
    if exponent > _LARGEST_PRODUCT:
        return f"({base if exponent % 2 else 1} * pwr({base} * {base}, {exponent // 2}))"
    return f"({' * '.join([base] * exponent) or 1})"

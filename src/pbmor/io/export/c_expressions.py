"""Expression trees in C."""

from pbmor.expressions.coefficient import Coefficient, differentiated
from pbmor.expressions.syntax import FINITE, HELD
from pbmor.io.export.source_text import expression
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System

SPELLINGS = {
    **{sign: f"({{}} {sign} {{}})" for sign in "+-*/"},
    "**": "pow({}, {})",
    "abs": "fabs({})",
    "min": "fmin({}, {})",
    "max": "fmax({}, {})",
    FINITE: "finite_or_zero({})",
    HELD: "{}",
}


def scalars_of(system: System) -> dict[str, str]:
    """Return the code for each input and parameter."""
    inputs = {name: f"u[{j}]" for j, name in enumerate(bare_names(system.input_names))}
    return inputs | {name: f"p[{k}]" for k, name in enumerate(system.parameters)}


def input_slope(coefficient: Coefficient, variables: dict[str, str]) -> str:
    """Return the code of its derivative along the inputs' move, or nothing if it names no input."""
    inputs = [name for name in sorted(coefficient.parameters) if variables[name].startswith("u")]
    slopes = {name: expression(differentiated(coefficient.tree, (name,)), variables, SPELLINGS) for name in inputs}
    return " + ".join(f"along(d{variables[name]}, {slope})" for name, slope in slopes.items())

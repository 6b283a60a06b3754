"""A model in a few lines of text."""

from collections.abc import Iterator

from pbmor.analysis.across_range import range_points, range_stability, singular_mass
from pbmor.analysis.poles import DENSE_LIMIT
from pbmor.system.affine import AffineMatrix
from pbmor.system.system import System, named_matrices

_POINTS_WHEN_LARGE = 6
_SHOWN_AS_STABILITY = ("stability", "unstable_share", "rightmost_pole")


def description_lines(system: System) -> Iterator[str]:
    for label, text in _facts(system):
        yield f"{label:<16} {text}"


def _facts(system: System) -> Iterator[tuple[str, object]]:
    yield "order", f"{system.order} ({'sparse' if system.A.sparse else 'dense'})"
    yield "inputs", system.inputs
    yield "outputs", system.outputs
    yield "bilinear inputs", ", ".join(str(j + 1) for j in system.bilinear_inputs) or "none: the model is linear"
    for name, (low, high, scale) in system.parameters.items():
        yield "parameter", f"{name} in [{low:g}, {high:g}], {scale} scale"
    for name, matrix in named_matrices(system).items():
        if matrix.parameters:
            yield f"terms of {name}", _coefficients(matrix)
    yield "stability", _stability(system)
    for key, value in system.provenance.items():
        if isinstance(value, str | int | float) and key not in _SHOWN_AS_STABILITY:
            yield key.replace("_", " "), f"{value:.3g}" if isinstance(value, float) else value
    yield from (("assumed", text) for text in system.provenance.get("assumed", {}).values())
    yield from (("source", name) for name in system.provenance.get("source", {}))
    yield from (("warning", text) for text in system.provenance.get("warnings", []))


def _coefficients(matrix: AffineMatrix) -> str:
    plain = [theta.text for theta, _ in matrix.terms if theta.weights is None]
    sums = len(matrix.terms) + len(matrix.loads) - len(plain)
    return "; ".join(plain + [f"{sums} weighted sum(s)"] * bool(sums))


def _stability(system: System) -> str:
    if problem := singular_mass(system):
        return f"{problem}: a descriptor system has transfer functions, but pbmor cannot simulate it"
    corners = range_points(system, 1)
    # The centre and the two extreme corners come first.
    rows = list(dict.fromkeys([len(corners) - 1, 0, max(0, len(corners) - 2), *range(len(corners))]))
    points = corners[rows if system.order <= DENSE_LIMIT else rows[:_POINTS_WHEN_LARGE]]
    found = range_stability(system, points)
    if not system.A.parameters | system.E.parameters:
        return found.worst.describe()
    return f"{found.worst.describe()} ({system.parameters.describe(found.point)}; {len(points)} points checked)"

"""The models of SciPy, python-control and pyMOR. None of the three is imported unless it is the model's own."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError, suggestion
from pbmor.io import realisation
from pbmor.linalg.arrays import Matrix
from pbmor.system.second_order.arguments import second_order_system
from pbmor.system.system import DECLARATIONS, System

_DISCRETE = "this model is in discrete time, and pbmor's are in continuous time"
_MECHANICAL = {"mass": "M", "damping": "E", "stiffness": "K", "B": "B", "C": "Cp", "C_velocity": "Cv", "D": "D"}


def converted(model: Any, declared: dict[str, Any]) -> System:
    """See `pbmor.convert`."""
    for name in declared.keys() - DECLARATIONS:
        raise PbmorError(f"convert takes no '{name}'; {suggestion(name, DECLARATIONS)}")
    packages = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if "pymor" in packages:
        return _from_pymor(model, declared)
    if "control" in packages and (hasattr(model, "A") or hasattr(model, "num")):
        return _from_control(model, declared)
    if "scipy" in packages and hasattr(model, "dt"):
        if model.dt is not None:
            raise PbmorError(_DISCRETE)
        return _from_state_space(_realised(model), declared)
    raise PbmorError(f"expected a linear model of SciPy, python-control or pyMOR, not {model!r:.80}")


def _from_control(model: Any, declared: dict[str, Any]) -> System:
    if model.dt not in (0, None):
        raise PbmorError(_DISCRETE)
    for key, labels in (("input_names", model.input_labels), ("output_names", model.output_labels)):
        if not any(re.fullmatch(r"[uy]\[[0-9]+\]", label) for label in labels):  # its default names
            declared.setdefault(key, labels)
    return _from_state_space(
        model if hasattr(model, "A") else realisation.of_polynomials(model.num, model.den), declared
    )


def _realised(model: Any) -> Any:
    """Give states to a model of SciPy."""
    if hasattr(model, "A"):
        return model
    if not hasattr(model, "num"):
        return realisation.of_zeros_and_poles(model.zeros, model.poles, model.gain)
    numerators = [[row] for row in np.atleast_2d(model.num)]
    return realisation.of_polynomials(numerators, [[model.den]] * len(numerators))


def _from_state_space(model: Any, declared: dict[str, Any]) -> System:
    if not np.size(model.A):  # a system needs a state, so a static gain gets one that nothing moves
        outputs, inputs = np.shape(model.D)
        model = realisation.Realisation(-np.eye(1), np.zeros((1, inputs)), np.zeros((outputs, 1)), model.D)
    return System.of(**{name: getattr(model, name) for name in "ABCD"} | declared)


def _from_pymor(model: Any, declared: dict[str, Any]) -> System:
    kinds = {kind.__name__ for kind in type(model).__mro__}
    if not kinds & {"LTIModel", "SecondOrderModel", "BilinearModel"}:
        raise PbmorError(f"pyMOR's {type(model).__name__} is no LTIModel, SecondOrderModel or BilinearModel")
    if model.sampling_time:
        raise PbmorError(_DISCRETE)
    names = [name for key, size in model.parameters.items() for name in _names(key, size)]
    missing = [name for name in names if name not in (declared.get("parameters") or {})]
    if missing:
        raise PbmorError(
            f"pyMOR keeps no ranges: give parameters={{'{missing[0]}': (low, high)}}, for {', '.join(names)}"
        )

    def affine(operator: Any) -> dict[str, Matrix]:
        terms: dict[str, Matrix] = {}
        for text, matrix in _terms(operator):
            terms[text] = terms[text] + matrix if text in terms else matrix
        return terms

    if "SecondOrderModel" in kinds:
        return second_order_system(
            {ours: affine(getattr(model, theirs)) for ours, theirs in _MECHANICAL.items()}, **declared
        )
    terms: dict[str, Any] = {name: affine(getattr(model, name)) for name in "EABCD"}
    if "BilinearModel" in kinds:
        terms["N"] = list(map(affine, model.N))
    if getattr(model, "initial_data", None) is not None:
        terms["x0"] = affine(model.initial_data)
    return System.of(**terms | declared)


def _names(key: str, size: int) -> list[str]:
    return [key] if size == 1 else [f"{key}_{index}" for index in range(size)]


def _terms(operator: Any) -> Iterator[tuple[str, Matrix]]:
    from pymor.algorithms.to_matrix import to_matrix

    if not operator.parametric:
        matrix = to_matrix(operator)
        yield "1", sp.csr_array(matrix) if sp.issparse(matrix) else np.asarray(matrix)
    elif hasattr(operator, "coefficients"):
        for coefficient, part in zip(operator.coefficients, operator.operators, strict=True):
            for text, matrix in _terms(part):
                yield _text(coefficient) if text == "1" else f"({_text(coefficient)}) * ({text})", matrix
    else:
        raise PbmorError(f"pyMOR's {type(operator).__name__} depends on the parameters, but is no LincombOperator")


def _text(functional: Any) -> str:
    """As an expression, which is then parsed like any other."""
    match type(functional).__name__:
        case _ if np.isscalar(functional):
            return str(functional)
        case "ConstantParameterFunctional":
            return str(functional.constant_value)
        case "ProjectionParameterFunctional":
            return _names(functional.parameter, functional.size)[functional.index]
        case "ProductParameterFunctional":
            return " * ".join(f"({_text(factor)})" for factor in functional.factors)
        case "LincombParameterFunctional":
            pairs = zip(functional.coefficients, functional.functionals, strict=True)
            return " + ".join(f"({weight}) * ({_text(part)})" for weight, part in pairs)
        case "ExpressionParameterFunctional":
            text = functional.expression
            for key, size in functional.parameters.items():
                for index, name in enumerate(_names(key, size)):
                    text = re.sub(rf"\b{re.escape(key)}\[{index}\]", name, text)
            return text
    raise PbmorError(f"pyMOR's {type(functional).__name__} is code, which cannot be saved: give it as an expression")

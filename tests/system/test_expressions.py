import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pbmor import PbmorError
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import evaluate, parse, to_text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("p^2", 9),
        ("-p^2 + 1e-6", -9 + 1e-6),
        ("2^-p", 0.125),
        ("lambda*gamma + N0", 11),
        ("ln(e) + log10(1000) + log2(8)", 7),
        ("cos(pi*p)", -1),
        ("\u22122\u00d7p\u00b2", -18),
        ("(1 < p < 4) + (p >= 3) + (p > 3)", 2),
        ("pulse(p, 3, 4) + pulse(p, 2, 3) + Heaviside(p)", 2),
        ("max(p, 5) + mod(p, 2) + ceil(p/2) + 007", 15),
    ],
)
def test_values(text, expected):
    values = {"p": 3.0, "lambda": 2.0, "gamma": 5.0, "N0": 1.0}
    assert evaluate(parse(text, values), values) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "not a finite number"),
        ("1/0", "not a finite number"),
        ("open(p)", "unknown function"),
        ("p.real", "only numbers"),
        ("[p]", "only numbers"),
        ("2p", "write products with"),
        ("p # remark", "cannot read"),
        ("", "cannot read"),
        ("pp", "did you mean 'p'"),
        ("sin(p, p)", "takes 1 argument"),
        ("(" * 500 + "p" + ")" * 500, "100 deep"),
        ("-" * 3000 + "p", "deep"),
        ("p+" * 3000 + "p", "limit is 4000"),
        ("pulse(" * 30 + "p" + ",0,1)" * 30, "expands to more than"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(PbmorError, match=message):
        parse(text, ["p"])


@pytest.mark.parametrize(
    ("text", "by", "expected"),
    [
        ("p^3*q", "pp", lambda p, q: 6 * p * q),
        ("exp(-p*q)", "pq", lambda p, q: (p * q - 1) * math.exp(-p * q)),
        ("sqrt(q)/p", "q", lambda p, q: 0.5 / (p * math.sqrt(q))),
        ("abs(p) + max(p, q) + step(p)", "p", lambda p, q: -1),
        ("q^p", "p", lambda p, q: q**p * math.log(q)),
        ("atan(p) + tanh(q)", "p", lambda p, q: 1 / (1 + p * p)),
        ("gegenbauer(3, 0.5, p)", "p", lambda p, q: (15 * p * p - 3) / 2),
    ],
)
def test_derivatives_match_closed_forms(text, by, expected):
    values = {"p": np.array([-0.7]), "q": np.array([1.3])}
    assert Coefficient(text, values).at(values, tuple(by)) == pytest.approx(expected(-0.7, 1.3), rel=1e-13)


def test_powers_can_be_differentiated_at_zero():
    assert Coefficient("p^2", ["p"]).at({"p": np.zeros(1)}, ("p", "p")) == 2


leaves = st.sampled_from(["p", "q", "2", "-0.5", "1e-3"])
expressions = st.recursive(
    leaves, lambda inner: st.builds("({}) {} sin({})".format, inner, st.sampled_from("+-*"), inner), max_leaves=8
)


@given(expressions)
@settings(max_examples=50, derandomize=True, deadline=None)
def test_text_survives_a_round_trip(text):
    tree = parse(text, ["p", "q"])
    assert parse(to_text(tree), ["p", "q"]) == tree

"""Find the calls of max, min, sum and mean in a link's text. Each takes the slices of copies within it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

_SIGN = re.compile(r"(?P<opening>(?:(?<![\w.])(?P<function>max|min|sum|mean)\s*)?\()|[,)]", re.IGNORECASE)


@dataclass
class _Bracket:
    function: str | None
    opening: str
    arguments: list[str] = field(default_factory=lambda: [""])


def with_calls_rewritten(text: str, rewrite: Callable[[str, list[str]], str]) -> str:
    """Replace each call by what its function and its arguments give, the innermost first.

    Text whose brackets do not match is returned as it is, for the parser to refuse.
    """
    brackets = [_Bracket(None, "")]
    position = 0
    for sign in _SIGN.finditer(text):
        brackets[-1].arguments[-1] += text[position : sign.start()]
        position = sign.end()
        if sign["opening"]:
            brackets.append(_Bracket(sign["function"], sign["opening"]))
        elif sign[0] == ",":
            brackets[-1].arguments.append("")
        elif len(brackets) == 1:
            return text
        else:
            closed = brackets.pop()
            whole = f"{closed.opening}{','.join(closed.arguments)})"
            brackets[-1].arguments[-1] += rewrite(closed.function, closed.arguments) if closed.function else whole
    return ",".join(brackets[0].arguments) + text[position:] if len(brackets) == 1 else text

"""Numbers as people read them, in pages, tables and messages."""

import math
import re
from collections.abc import Mapping


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def error_text(value: float | None) -> str:
    if value is None or math.isnan(value):
        return ""
    if not value:
        return "0"
    return "\u221e" if math.isinf(value) else f"{value:.2e}".replace("e-0", "e-").replace("e+0", "e")


def text_with_units(by_unit: Mapping[str, float]) -> str:
    return ", ".join(f"{error_text(value).removesuffix('e0')} {unit}".strip() for unit, value in by_unit.items())


def text_within(value: float, deviation: float) -> str:
    """Write a value down to the second digit of its deviation. An exact value keeps all its digits."""
    if not deviation:
        return f"{value:.15g}"
    if not value or not math.isfinite(deviation):
        return f"{value:.4g}"
    digits = min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(deviation)) + 2, 2), 16)
    text = f"{value:#.{digits}g}"
    return f"{float(text):.0f}" if 1 <= abs(value) < 1e6 and "e" in text else text.removesuffix(".")


def duration_text(seconds: float) -> str:
    if seconds >= 100:
        return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
    unit, factor = ("s", 1) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 0.9995e-3 else ("\u00b5s", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def ratio_text(ratio: float) -> str:
    return f"{ratio:.3g}x" if ratio < 999 else f"{ratio:,.0f}x"


def share_text(share: float) -> str:
    """Write a percentage with three digits. Only none and all are written as 0% and 100%."""
    if 0.9995 <= share < 1:
        return "over 99.9%"
    decimals = max(0, 2 - math.floor(math.log10(100 * share))) if share else 0
    text = f"{100 * share:.{decimals}f}"
    return f"{text.rstrip('0').removesuffix('.') if decimals else text}%"


def setting_text(value: object) -> str:
    """A value from a config, with no more digits than one wants to read."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {setting_text(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(setting_text, value)) + "]"
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)


def shortened_numbers(text: str) -> str:
    """Of a formula in which a program wrote every digit."""
    return re.sub(r"(?<![\w.])\d*\.\d{10,}(?:[eE][+-]?\d+)?", lambda match: f"{float(match[0]):.6g}", text)

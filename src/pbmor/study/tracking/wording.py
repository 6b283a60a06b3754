"""A run's name and description."""

import re
from collections.abc import Mapping, Sequence

from pbmor.study.outcome import Outcome
from pbmor.wording import counted, duration_text, error_text, ratio_text, share_text, shortened_numbers, text_with_units

_MOST_IN_A_NAME = 3
_LONGEST_VALUE = 24
_MOST_OUTPUTS = 6

Settings = Mapping[str, str]


def differing_settings(runs: Sequence[Settings]) -> list[str]:
    """Those of the method first, since they are what people vary."""
    keys = {key for run in runs for key in run if len({other.get(key) for other in runs}) > 1}
    return sorted(keys, key=lambda key: (key != "method", "." in key, key))


def run_name(reduction: str, settings: Settings, namesakes: Sequence[Settings], taken: set[str]) -> str:
    """The reduction's name, with what sets this run apart from the earlier ones of that reduction."""
    keys = [key for key in differing_settings([settings, *namesakes]) if key in settings][:_MOST_IN_A_NAME]
    name = ", ".join([reduction, *(f"{key}={_clipped(settings[key])}" for key in keys)])
    numbered = (f"{name} ({k})" for k in range(2, len(taken) + 2))
    return name if name not in taken else next(one for one in numbered if one not in taken)


def description(outcome: Outcome) -> str:
    """In Markdown."""
    overall = outcome.overall
    record = outcome.record
    plan = outcome.files.plan
    sentences = [
        f"**{plan.method}** reduced {counted(overall['full_order'], 'state')} to **{overall['order']}**",
        f"in {duration_text(overall['offline_seconds'])}.",
        f"Its worst measured error on {counted(overall['checked_samples'], 'sample')}",
        f"is **{error_text(outcome.worst_error)}**",
        f"(median {error_text(outcome.median_error)}), at a speed-up of {ratio_text(overall['speed_up'])}.",
        "It is stable." if outcome.is_stable else "**It is not known to be stable.**",
    ]
    if outcome.estimated_worst_error is not None:
        sentences.append(
            f"A reference model of order {overall['reference_order']} estimates the worst error "
            f"of all {counted(overall['samples'], 'sample')} as {error_text(outcome.estimated_worst_error)}."
        )
    if outcome.published_error is not None:
        sentences.append(f"The published worst error is {error_text(outcome.published_error)}.")
    if outcome.exceeding:
        share, low, high = (share_text(outcome.exceeding[f"exceeding_share{end}"]) for end in ("", "_low", "_high"))
        limits = _as_text(", ".join(bound.breach for bound in outcome.bounds[:_MOST_OUTPUTS]))
        sentences.append(
            f"**{share}** of the samples exceed a limit ({limits}), with a 95% interval from {low} to {high} "
            f"and {outcome.exceeding['doubtful_samples']:,} in doubt."
        )
    by_input = record["peaks_by_unit"].values()
    peaks = {unit: max(one[unit] for one in by_input) for unit in next(iter(by_input))}
    sentences.append(f"The largest error at any time is {_as_text(text_with_units(peaks))}.")
    errors = {name: max(one.values()) for name, one in record["by_output"].items()}
    heading = "By output"
    if len(errors) > _MOST_OUTPUTS:
        errors = dict(sorted(errors.items(), key=lambda one: -one[1])[:_MOST_OUTPUTS])
        heading = "The worst outputs"
    outputs = [f"{_as_text(name)} {error_text(error)}" for name, error in errors.items()]
    paragraphs = [" ".join(sentences), *[f"{heading}: {', '.join(outputs)}."] * bool(outputs)]
    return "\n\n".join([*paragraphs, *(f"**Warning:** {_as_text(text)}" for text in outcome.warnings)])


def _clipped(value: str) -> str:
    value = shortened_numbers(value)
    return value if len(value) <= _LONGEST_VALUE else value[: _LONGEST_VALUE - 3] + "..."


def _as_text(text: str) -> str:
    return re.sub(r"[\\`*_{}\[\]<>&#|~!@]|:(?=//)|(?<=www)\.", lambda match: f"&#{ord(match[0])};", text)

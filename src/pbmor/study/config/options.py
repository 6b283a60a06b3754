"""Check options against the signature of the function that will take them."""

import typing
from itertools import product
from typing import Any

from pydantic import create_model

from pbmor.errors import PbmorError
from pbmor.io.yaml_files import Section, validated
from pbmor.reduction.method import Options, Signature

MAX_VARIANTS = 200


def checked_options(signature: Signature, given: Options) -> dict[str, Any]:
    """Those that were given, as the types that the function declares."""
    fields: dict[str, Any] = {
        name: (option.annotation, ... if option.default is option.empty else option.default)
        for name, option in signature.items()
    }
    return validated(create_model("Options", __base__=Section, **fields), dict(given)).model_dump(exclude_unset=True)


def variants(signature: Signature, given: Options) -> dict[str, Options]:
    """A list for an option that takes a single value makes one variant per value. Keys are suffixes for their names."""
    lists = {
        name: values
        for name, values in given.items()
        if isinstance(values, list) and name in signature and not _takes_lists(signature[name].annotation)
    }
    result: dict[str, Options] = {}
    for values in product(*lists.values()):
        checked = checked_options(signature, {**given, **dict(zip(lists, values, strict=True))})
        suffix = "".join(f"-{name}-{_in_a_name(checked[name])}".lower() for name in lists)
        if suffix in result or len(result) == MAX_VARIANTS:
            raise PbmorError(f"the lists for {', '.join(lists)} repeat a value, or give over {MAX_VARIANTS} variants")
        result[suffix] = checked
    if not result:
        raise PbmorError(f"{', '.join(lists)}: an empty list leaves nothing to run")
    return result


def _in_a_name(value: object) -> str:
    ends = sorted(value.values()) if isinstance(value, dict) else value if isinstance(value, tuple) else [value]
    return "-to-".join(map(str, ends))


def _takes_lists(annotation: object) -> bool:
    return annotation is Any or any(
        typing.get_origin(part) is list for part in (annotation, *typing.get_args(annotation))
    )

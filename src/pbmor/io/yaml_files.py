"""YAML as people type it, checked against a pydantic model."""

import re
import reprlib
import typing
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from pbmor.errors import PbmorError, suggestion
from pbmor.expressions.syntax import constant
from pbmor.io.files import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
_MAX_CHARACTERS = 4_000_000

Model = TypeVar("Model", bound=BaseModel)


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise PbmorError(f"expected a number, not {str(value).lower()}")
    return constant(value) if isinstance(value, str) else value


def _formula(value: object) -> object:
    return str(value) if type(value) in (int, float) else value


Number = Annotated[float, BeforeValidator(_number, json_schema_input_type=float | str)]  # exp(-3) is a number too
Count = Annotated[int, BeforeValidator(_number, json_schema_input_type=int | str)]
Formula = Annotated[str, BeforeValidator(_formula, json_schema_input_type=str | float)]


class _Loader(yaml.SafeLoader):
    """YAML 1.2 scalars: 1e-6 is a number; N, no, on, 1:30 and dates are text. Keys are always text, and unique."""

    yaml_implicit_resolvers: typing.ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.expanded = np.zeros(2, int)  # the values and the characters so far, with those that aliases repeat
        self.sizes: dict[int, np.ndarray] = {}  # likewise, of each node that is whole

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        """Count as the file is read, so that one past the limits is refused at once."""
        is_alias = self.check_event(yaml.AliasEvent)
        before = self.expanded
        node = super().compose_node(parent, index)
        is_key = isinstance(parent, yaml.MappingNode) and index is None
        own = [not is_key, len(node.value) if isinstance(node, yaml.ScalarNode) else 0]
        endless = [MAX_VALUES, 0]  # an alias within what it repeats
        self.expanded = self.expanded + (self.sizes.get(id(node), endless) if is_alias else own)
        self.sizes.setdefault(id(node), self.expanded - before)
        if (self.expanded > (MAX_VALUES, _MAX_CHARACTERS)).any():
            raise PbmorError(
                f"with its aliases expanded, the file holds more than {MAX_VALUES:,} values "
                f"or {_MAX_CHARACTERS:,} characters"
            )
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise PbmorError(f"line {line}: a key must be a plain name")
            if key.value in lines:
                raise PbmorError(f"line {line}: the key '{key.value}' is given twice, first on line {lines[key.value]}")
            lines[key.value] = line
            key.tag = key.tag if key.value == "<<" else "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9][0-9_]{0,30}",
    "float": r"[-+]?([0-9][0-9_]*(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value.replace("_", "")))


def read_yaml(path: Path) -> dict[str, Any]:
    content = parse_yaml(read_text(path, MAX_BYTES, words_matter=True))
    if not isinstance(content, dict):
        raise PbmorError("expected lines of the form 'key: value'" if content else "the file is empty")
    return content


def parse_yaml(text: str) -> object:
    hint = "; indent with spaces, not tabs" if re.search(r"(?m)^ *\t", text) else ""
    # Outside quotes a tab can only be meant as spacing.
    text = "\n".join(line if re.search("['\"]", line) else line.expandtabs(4) for line in text.split("\n"))
    try:
        root = yaml.compose(text, _Loader)
        return root and _Loader("").construct_document(root)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        raise PbmorError(f"line {mark.line + 1 if mark else 1}: not valid YAML: {error.problem}{hint}") from None
    except PbmorError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError, KeyError) as error:
        raise PbmorError(
            f"not valid YAML: {'it is nested too deeply' if isinstance(error, RecursionError) else error}"
        ) from None


def plain_scalar(text: str) -> object:
    """What the text means without quotes in a file: a number, true, false, null, or else itself."""
    loader = _Loader("")
    tag = loader.resolve(yaml.ScalarNode, text, (True, False))
    return text if text == "<<" else loader.construct_object(yaml.ScalarNode(tag, text))


class Section(BaseModel):
    """A mapping whose unknown keys are errors that suggest the right key."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object) -> object:
        if isinstance(given, dict) and cls.model_config["extra"] == "forbid":
            for key in given:
                if key not in cls.model_fields:
                    raise PbmorError(f"unknown key '{key}'; {suggestion(key, cls.model_fields)}")
        return given


def validated(model: type[Model], content: object) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        # Pydantic adds the names of union members to the location; the user wrote none of those.
        keys = [
            str(key)
            for key in first["loc"]
            if not re.fullmatch(r"bool|int|float|str|.*\[.*\]|constrained-.*", str(key))
        ]
        message = first["msg"].removeprefix("Value error, ").replace("Field required", "this key is missing")
        if first["type"] not in ("value_error", "missing"):
            message = f"{message.replace('Input should', 'the value should')} (got {reprlib.repr(first['input'])})"
        raise PbmorError(f"{'.'.join(keys)}: {message}" if keys else message) from None

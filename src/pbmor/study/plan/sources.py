"""Which source files each step depends on, found by following its imports."""

import functools
import hashlib
import importlib
import inspect
import re
from pathlib import Path

from pbmor.reduction.registry import METHODS

PACKAGE = Path(__file__).parents[2]
_STEPS = PACKAGE / "study" / "steps"
_IMPORT = re.compile(r"^\s*from (pbmor[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# These only name files, settings and methods, whose values are in the fingerprints already.
_NOT_FOLLOWED = {"study/plan/layout.py", "study/config/schema.py", "reduction/registry.py", "study/plan/sources.py"}
# It imports on demand what a step does not need. A step that does need it imports it itself.
_TOP_LEVEL_ONLY = PACKAGE / "api/system.py"


def step_fingerprints() -> dict[str, str]:
    return {step.stem: step_fingerprint(step.stem) for step in sorted(_STEPS.glob("[a-z]*.py"))}


def step_fingerprint(step: str) -> str:
    return source_fingerprint(_STEPS / f"{step}.py")


def method_fingerprint(method: str) -> str:
    return source_fingerprint(Path(inspect.getfile(importlib.import_module(METHODS[method]))))


def source_fingerprint(module: Path) -> str:
    named = (file.name.encode() + file.read_bytes() for file in sorted(sources_of(module)))
    return hashlib.sha256(b"".join(named)).hexdigest()[:12]


def sources_of(module: Path) -> set[Path]:
    found = set()
    pending = [module]
    while pending:
        file = pending.pop()
        if file not in found:
            found.add(file)
            pending += _imports(file)
    return found


@functools.cache
def _imports(file: Path) -> list[Path]:
    if file.suffix != ".py":
        return []
    text = file.read_text(encoding="utf-8")
    imported = []
    for match in _IMPORT.finditer(text):
        if match[0].lstrip("\n").startswith(" ") and file == _TOP_LEVEL_ONLY:
            continue
        base = PACKAGE.joinpath(*match[1].split(".")[1:])
        imported += [
            base.with_suffix(".py"),
            base / "__init__.py",
            *(base / f"{name}.py" for name in re.findall(r"\w+", match[2])),
        ]
    imported += [file.with_name(template) for template in re.findall(r'"(\w+\.(?:html\.j2|css|js))"', text)]
    return [path for path in imported if path.is_file() and path.relative_to(PACKAGE).as_posix() not in _NOT_FOLLOWED]

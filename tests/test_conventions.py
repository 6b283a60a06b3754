"""What editors, installers, Snakemake's lint and citation tools read."""

import ast
import json
import re
import runpy
import sys
import tomllib
from importlib import metadata

import jsonschema
import pytest
import yaml
from folders import REPOSITORY, command

from pbmor.io.yaml_files import read_yaml

CONFIG = REPOSITORY / "config"
# What `snakemake --lint` still names, and why it stays.
ACCEPTED_LINTS = {
    "Specify a conda environment or container for each rule": "every job is pbmor, in the environment that runs it",
    "Shell command directly uses variable JOB": "as a param, Python's path would make a moved folder run again",
    "Shell command directly uses variable SHOWN": "as a param, it would make --verbose run everything again",
}


def validator(name):
    return jsonschema.Draft202012Validator(json.loads((CONFIG / f"schemas/{name}.json").read_text()))


def test_the_schemas_and_the_list_of_keys_are_current():
    for path, text in runpy.run_path(str(REPOSITORY / "docs/_tools/schemas.py"))["generated_files"]().items():
        assert path.read_text(encoding="utf-8") == text, "run make schemas"


@pytest.mark.parametrize("path", sorted(CONFIG.rglob("*.yaml")), ids=lambda path: str(path.relative_to(CONFIG)))
def test_each_shipped_file_meets_the_schema_that_it_names(path):
    named = path.parent / re.match(r"# yaml-language-server: \$schema=(.*)", path.read_text())[1]
    assert named.exists()
    content = read_yaml(path)
    validator(named.stem).validate(content)
    assert not validator(named.stem).is_valid(content | {"misspelt": 1})


@pytest.mark.slow
def test_the_lint_names_only_what_has_a_reason(tmp_path):
    command(tmp_path, "pbmor", "init", ".")
    found = re.findall(
        r"(?m)^    \* (.*?)(?: from outside of the rule)?\.?:$",
        command(tmp_path, "snakemake", "--lint", succeeds=False),
    )
    assert set(found) == set(ACCEPTED_LINTS)


def test_the_citation_has_this_version():
    assert yaml.safe_load((REPOSITORY / "CITATION.cff").read_text())["version"] == metadata.version("pbmor")


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


def test_the_benchmarks_import_only_what_make_bench_installs():
    """Its environment lacks the packages of the tests."""
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    required = project["dependencies"] + project["optional-dependencies"]["peers"]
    installed = {re.match(r"[\w-]+", one)[0] for one in required} | {"pbmor", "jax", "numbalsoda"}
    scripts = list((REPOSITORY / "benchmarks").glob("*.py"))
    imported = {package for script in scripts for package in imported_packages(script)}
    outside = imported - sys.stdlib_module_names - {script.stem for script in scripts}
    distributions = metadata.packages_distributions()
    assert {distributions.get(package, [package])[0].lower() for package in outside} <= installed

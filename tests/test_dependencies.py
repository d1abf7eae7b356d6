"""pyproject.toml declares what the package imports."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
LINES = sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"])
DECLARED = {canonicalize_name(r.name): r.specifier for r in map(Requirement, LINES)}


def imported_modules():
    for path in (ROOT / "ddms_bayes").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


def test_every_imported_package_is_declared():
    modules = {name.partition(".")[0] for name in imported_modules()}
    providers = packages_distributions()
    undeclared = [
        module
        for module in modules - sys.stdlib_module_names - {"ddms_bayes"}
        if not DECLARED.keys() & map(canonicalize_name, providers.get(module, [module]))
    ]
    assert undeclared == []


def test_every_dependency_has_a_lower_bound():
    assert [name for name, bounds in DECLARED.items() if ">=" not in str(bounds)] == []


def test_arviz_stats_without_leave_future_out_is_excluded():
    assert list(DECLARED["arviz-stats"].filter(["1.3.0", "1.3.2", "1.3.3"])) == ["1.3.3"]

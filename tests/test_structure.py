"""The shape of the package: which way imports run, and what is public."""

import ast
import inspect
import re
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter

from support.harness import ROOT

import boundwise as bw

LAYERS = ["modeling", "codegen", "observers", "toolkit"]
MOST_FILES = 20

# A package imports only from itself and from those before it.
PACKAGES = """
    modeling modeling/arithmetic modeling/expressions modeling/inclusion modeling/importers
    modeling/plants modeling/lifting modeling/analysis modeling/simulation
    codegen codegen/kernels codegen/adaptive codegen/ir codegen/python codegen/machine codegen/c
    observers/solvers observers/relations observers/stability observers/synthesis observers/design
    observers/step observers/refinements observers/report observers/runtime observers
    toolkit/logs/values toolkit/logs/timing toolkit/logs
    toolkit/results toolkit/noise toolkit/plotting toolkit toolkit/cli
""".split()  # noqa: SIM905

PUBLIC = {
    "Bounds": "agents conflict eliminated_at explain input_lower input_terms input_upper lower "
    "modes residual_lower residual_upper "
    "outliers parameter_lower parameter_upper parameters plot possible states time to_csv to_pandas "
    "unknown_inputs upper width",
    "BoundwiseError": "",
    "BoundwiseWarning": "",
    "ConflictWarning": "",
    "Design": "agent certified compile input_delay problems report steady_input_width "
    "steady_width write comparison cpdn_sets gains input_width_bound mode_eliminations width_bound",
    "Modes": "",
    "Network": "",
    "Observer": "learned predict reset restore run run_batch save step update",
    "Outliers": "",
    "Plant": "continuous dt from_casadi from_mechanics from_statespace inputs name outputs states "
    "unknown_inputs",
    "Samples": "estimate_lipschitz",
    "affine_abstraction": "exprs box parallel",
    "attack_modes": "model at_most policies",
    "calibrate": "plant y u time columns decimal day_first time_unit dt_unit tolerance max_gap "
    "skip_extra_rows hold_inputs window synthesis form coordinates gain cells adaptive pieces gain_in",
    "decomposition_function": "exprs box",
    "decouple": "plant",
    "delay": "signal steps initial",
    "design": "model window synthesis form coordinates gain cells adaptive pieces gain_in",
    "enclose": "expr box",
    "jacobian_bounds": "exprs box",
    "jacobian_tightness": "exprs box",
    "jss_decomposition": "exprs box",
    "lipschitz_constant": "exprs box",
    "load": "path",
    "simulate": "plant steps time u d x0 parameters functions mode noise seed",
    "table": "x points values outside",
    "unknown_function": "name lipschitz prior samples norm",
}


def module_name(path):
    parts = ["boundwise", *path.relative_to(ROOT).with_suffix("").parts]
    return ".".join(part for part in parts if part not in ("toolkit", "__init__"))


def package_of(path):
    return path.parent.relative_to(ROOT).as_posix()


def imported_names(path):
    """Every dotted name that the file imports, lazy and typing imports included."""
    package = module_name(path.with_name("__init__.py")).split(".")
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from (".".join([*base, alias.name]) for alias in node.names)


SOURCE = {module_name(path): path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
IMPORTS = {
    path: {
        SOURCE.get(name) or SOURCE[name.rpartition(".")[0]]
        for name in imported_names(path)
        if name.split(".")[0] == "boundwise"
    }
    for path in SOURCE.values()
}


def test_imports_run_one_way():
    assert {package_of(path) for path in IMPORTS} == set(PACKAGES)
    upward = [
        (module_name(path), module_name(target))
        for path, targets in IMPORTS.items()
        for target in targets
        if PACKAGES.index(package_of(target)) > PACKAGES.index(package_of(path))
    ]
    assert upward == [("boundwise.__main__", "boundwise.cli.main")]


def test_no_files_import_each_other_in_a_circle():
    TopologicalSorter(IMPORTS).prepare()  # Its CycleError names the circle.


def test_a_sub_package_holds_no_code_of_its_own():
    """Otherwise importing any one of its files would load all that it needs."""
    for path in SOURCE.values():
        if path.name == "__init__.py" and package_of(path) != "toolkit":
            assert len(ast.parse(path.read_text()).body) == 1, path


def test_every_module_says_what_it_is_for():
    assert [path for path in IMPORTS if not ast.get_docstring(ast.parse(path.read_text()))] == []


def test_no_folder_is_a_heap():
    tops = [*LAYERS, "tests", "examples", "benchmarks"]
    sizes = Counter(package_of(path) for top in tops for path in (ROOT / top).rglob("*.py"))
    assert {folder: size for folder, size in sizes.items() if size > MOST_FILES} == {}


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert sorted(listed) == sorted(module_name(ROOT / name / "__init__.py") for name in PACKAGES)


def test_no_test_imports_another():
    for path in (ROOT / "tests").rglob("*.py"):
        assert not re.search(r"^\s*(from|import) [\w.]*\btest_", path.read_text(), re.M), path


def test_the_public_names():
    """A released name, member or argument has to keep working, so add to these with care."""
    assert sorted(bw.__all__) == sorted(PUBLIC)
    api = (ROOT / "docs/api.md").read_text()
    for name, expected in PUBLIC.items():
        value = getattr(bw, name)
        members = list(
            vars(value) if inspect.isclass(value) else inspect.signature(value).parameters
        )
        assert {member for member in members if not member.startswith("_")} == set(
            expected.split()
        ), name
        assert value.__doc__
        assert all(member in api for member in (name, *expected.split())), name


def test_the_users_own_modules_do_not_shadow_ours(tmp_path):
    for layer in LAYERS:
        (tmp_path / f"{layer}.py").write_text("raise SystemExit('the wrong module')")
    script = (
        "import sys, boundwise as bw\n"
        "assert not {'sympy', 'numba', 'scipy', 'matplotlib'} & set(sys.modules)\n"
        "[getattr(bw, name) for name in bw.__all__]\n"
        "assert not {'numba', 'casadi', 'picos', 'highspy', 'matplotlib'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)

"""The shape of the package: which way imports run, and what is public."""

import ast
import inspect
import subprocess
import sys

import pytest
from support.harness import ROOT

import boundwise as bw

LAYERS = ["modeling", "codegen", "observers", "toolkit"]

PUBLIC = {
    "Bounds": "agents conflict eliminated_at explain input_lower input_upper lower modes plot "
    "possible states time to_csv to_pandas unknown_inputs upper width",
    "BoundwiseError": "",
    "BoundwiseWarning": "",
    "ConflictWarning": "",
    "Design": "agent certified compile input_delay problems report steady_input_width "
    "steady_width write",
    "Modes": "",
    "Network": "",
    "Observer": "learned predict reset restore run run_batch save step update",
    "Plant": "continuous dt from_casadi from_mechanics from_statespace inputs name outputs states "
    "unknown_inputs",
    "Samples": "",
    "affine_abstraction": "exprs box",
    "attack_modes": "model at_most policies",
    "decomposition_function": "exprs box",
    "decouple": "plant",
    "design": "model window synthesis form coordinates gain cells",
    "enclose": "expr box",
    "jacobian_bounds": "exprs box",
    "jacobian_tightness": "exprs box",
    "jss_decomposition": "exprs box",
    "load": "path",
    "simulate": "plant steps u d x0 functions mode noise seed",
    "unknown_function": "name lipschitz prior samples",
}


def layers_imported_by(path):
    parts = path.relative_to(ROOT).parts[:-1]
    package = ["boundwise", *parts[parts[0] == "toolkit" :]]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            targets = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            targets = [[*base, alias.name] for alias in node.names]
        else:
            continue
        for top, *rest in targets:
            if top == "boundwise":
                yield rest[0] if rest and rest[0] in LAYERS else "toolkit"


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    found = {each for path in (ROOT / layer).rglob("*.py") for each in layers_imported_by(path)}
    assert found == set(LAYERS[: LAYERS.index(layer) + 1])


def test_the_public_names():
    """A released name, member or argument has to keep working, so add to these with care."""
    assert sorted(bw.__all__) == sorted(PUBLIC)
    api = (ROOT / "docs/api.md").read_text()
    for name, expected in PUBLIC.items():
        value = getattr(bw, name)
        found = list(vars(value) if inspect.isclass(value) else inspect.signature(value).parameters)
        assert {each for each in found if not each.startswith("_")} == set(expected.split()), name
        assert value.__doc__
        assert all(each in api for each in (name, *expected.split())), name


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

"""`help` names every argument of every public call, and a docstring explains it."""

import inspect
import re
from functools import cached_property

import pytest
import sympy as sp
from support.harness import example

import boundwise as bw
from boundwise.calibration import Calibration
from boundwise.envelopes import Envelope
from boundwise.logs.frames import read_frame
from boundwise.logs.timing.samples import Timing
from boundwise.observer import AgentObserver
from boundwise.observers.problems import Problems
from boundwise.results.arrays import OPTIONS

# Calls return these, and no user builds one.
RESULTS = [bw.Bounds, bw.Design, bw.Observer, AgentObserver, Calibration, Envelope, Problems]
PUBLIC = {value.__name__: value for value in [*(getattr(bw, n) for n in bw.__all__), *RESULTS]}
PUBLIC |= {
    f"{name}.{member}": getattr(owner, member)
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for member in vars(owner)
    if not member.startswith("_")
}
CALLS = {
    name: value
    for name, value in PUBLIC.items()
    if not isinstance(value, property | cached_property)
    and value not in RESULTS
    and not (inspect.isclass(value) and issubclass(value, Exception))
}


def parameters(call):
    return {name: p for name, p in inspect.signature(call).parameters.items() if name != "self"}


def explained(name):
    """The words of its docstring, and of those for which it says "as for `another`"."""
    text = inspect.getdoc(PUBLIC[name])
    others = set(re.findall(r"[Aa]s\s+for\s+`([\w.]+)`", text)) & PUBLIC.keys() - {name}
    return set(re.findall(r"\w+", text)).union(*map(explained, others))


def test_everything_public_has_a_docstring():
    assert [name for name, value in PUBLIC.items() if not value.__doc__] == []


@pytest.mark.parametrize("name", CALLS)
def test_every_argument_is_shown_and_explained(name):
    shown = parameters(CALLS[name])
    assert not {p.kind for p in shown.values()} & {
        inspect.Parameter.VAR_POSITIONAL,
        inspect.Parameter.VAR_KEYWORD,
    }
    assert shown.keys() - explained(name) == set()


def test_the_options_for_logs_show_the_readers_defaults():
    readers = parameters(read_frame) | parameters(Timing)
    for call in (bw.Observer.run, bw.calibrate):
        assert all(parameters(call)[name].default == readers[name].default for name in OPTIONS)


def continuous_models():
    import casadi as ca
    from scipy.signal import StateSpace

    x, s, start = sp.Symbol("x"), ca.SX.sym("s"), (-1, 1)
    function = ca.Function("plant", [s], [-s, s])
    cart = example("cart_pole")
    return {
        "continuous": ({x: -x}, {"outputs": {"y": x}, "initial": {x: start}}),
        "from_statespace": (StateSpace([[-1]], [[1]], [[1]], [[0]]), {"initial": start}),
        "from_casadi": (function, {"initial": start, "continuous": True}),
        "from_mechanics": (
            cart.method,
            {
                "outputs": {"y": cart.x},
                "initial": dict.fromkeys(cart.plant.states, start),
                "inputs": [cart.force, cart.push],
                "parameters": dict.fromkeys(sp.symbols("cart_mass bob_mass length g drag"), 1),
            },
        ),
    }


@pytest.mark.filterwarnings("ignore::boundwise.BoundwiseWarning")
@pytest.mark.parametrize("name", ["continuous", "from_statespace", "from_casadi", "from_mechanics"])
def test_a_keyword_that_is_handed_on_is_taken_with_the_default_that_is_shown(name):
    build, (model, needed) = getattr(bw.Plant, name), continuous_models()[name]
    defaults = {key: p.default for key, p in parameters(build).items() if p.default is not p.empty}
    spelled_out, brief = (build(model, **given | needed | {"dt": 0.01}) for given in (defaults, {}))
    assert "angles" in defaults and spelled_out._system.digest == brief._system.digest

"""An author's mistakes are errors that name the plugin."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path

import pytest
from ngsolve import grad
from scipy.sparse.linalg import splu

import ngbiot_physics
from ngbiot import Field, SetupError, Simulation, Solver, Term, hookimpl
from ngbiot.model.hooks import Hooks
from ngbiot.testing import error_norm
from ngbiot_physics import Fixed, InterfaceLaw, NormalFlux, NoSlip
from physics.models import block, layers, make_bed, make_fluid


def run(*plugins, **options):
    bed = make_bed(rigid=True)
    plugins = [bed, Fixed(bed.pressure, "top", 1), *plugins]
    return Simulation(block(0.5), plugins, **options).run(1.0, 1.0)


def nothing(self, context):
    return []


def marked(function, **options):
    """A marked copy, as the marker changes the function itself."""
    return hookimpl(**options)(lambda self, context: function(self, context))


def wrapping(self, context):
    return (yield)


FINE = {"ngbiot_checks": marked(nothing)}
MISTAKES = {
    "misspelt": ({"ngbiot_term": marked(nothing)}, 'Did you mean "ngbiot_terms"'),
    "no prefix": ({"terms": marked(nothing)}, 'no hook "terms"'),
    "misspelt and unmarked": ({**FINE, "ngboit_terms": nothing}, 'Did you mean "ngbiot_terms"'),
    "unmarked": ({**FINE, "ngbiot_terms": nothing}, "ngbiot_terms is not marked"),
    "cached": ({**FINE, "ngbiot_terms": functools.cache(nothing)}, "must be a plain method"),
    "property": ({**FINE, "ngbiot_fields": property(lambda self: [])}, "must be a plain method"),
    "wrapper": ({"ngbiot_terms": hookimpl(wrapper=True)(wrapping)}, "cannot take wrapper="),
    "no hooks": ({}, "this is no plugin"),
    "argument": ({"ngbiot_terms": hookimpl(lambda self, dt: [])}, "dt"),
    "no return": ({"ngbiot_terms": marked(lambda *_: None)}, r"not None\. For no items"),
    "wrong type": ({"ngbiot_terms": marked(lambda *_: [1.0])}, r"ngbiot\.Term.*not float"),
    "wrong hook": ({"ngbiot_terms": marked(lambda *_: Field("c", "porous"))}, "not Field"),
    "raises": ({"ngbiot_terms": marked(lambda *_: 1 / 0)}, "ZeroDivisionError"),
    "clash": (
        {"ngbiot_fields": hookimpl(lambda self: Field("pressure", "porous"))},
        'both have a field "pressure"',
    ),
    "no equation": (
        {"ngbiot_fields": hookimpl(lambda self: Field("salt", "porous"))},
        r"porous\.salt has no equation",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_an_error_that_names_the_plugin(mistake):
    members, message = MISTAKES[mistake]
    with pytest.raises(SetupError, match=rf"(?s)Mine.*{message}"):
        run(type("Mine", (), members)())


def test_an_override_without_the_marker_is_not_ignored():
    class Mine(NormalFlux):
        def ngbiot_terms(self, context):
            return []

    fluid, bed = make_fluid(), make_bed()
    with pytest.raises(SetupError, match=r"Mine.*not marked"):
        Simulation(layers(), [fluid, bed, Mine(fluid, bed), NoSlip(fluid, bed)])


def test_a_law_needs_a_role():
    with pytest.raises(SetupError, match=r"Mine.*role"):
        type("Mine", (InterfaceLaw,), {})(make_fluid(), make_bed())


def test_a_class_in_place_of_an_instance_is_explained():
    with pytest.raises(SetupError, match=r"NoSlip\(\.\.\.\)"):
        run(NoSlip)


def test_equal_plugins_both_act():
    field = Field("heat", "porous")

    class Heat:
        @hookimpl
        def ngbiot_fields(self):
            return field

        @hookimpl
        def ngbiot_terms(self, context):
            u, v = context.trial(field), context.test(field)
            yield Term("loss", "stiffness", (u * v + grad(u) * grad(v)) * context.dx("porous"))

    @dataclass(frozen=True)
    class Heater:
        power: float

        @hookimpl
        def ngbiot_terms(self, context):
            yield Term("power", "load", self.power * context.test(field) * context.dx("porous"))

    assert error_norm(run(Heat(), Heater(2), Heater(2)), field, 4) < 1e-10


def test_a_plugin_can_offer_a_linear_solver():
    sizes = []

    def factorise(matrix, symmetric):
        sizes.append(matrix.shape[0])
        return splu(matrix.tocsc()).solve

    offer = type("Offer", (), {"ngbiot_solvers": hookimpl(lambda self: Solver("lu", factorise))})()
    plain = run(offer)
    assert not sizes
    assert error_norm(run(offer, solver="lu"), "pressure", plain["porous.pressure"]) < 1e-10
    assert sizes


def test_the_manual_covers_every_hook_and_bundled_plugin():
    docs = Path(__file__).parents[2] / "docs"
    hooks = [name for name in vars(Hooks) if name.startswith("ngbiot_")]
    for page, names in (("hooks.md", hooks), ("plugins.md", ngbiot_physics.__all__)):
        text = (docs / page).read_text(encoding="utf-8")
        assert [name for name in names if not re.search(rf"`{name}\b", text)] == []

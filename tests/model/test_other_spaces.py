"""Plugins with discontinuous, tensor and facet fields."""

import ngsolve
import pytest
from ngsolve import CF, InnerProduct, Sym, grad, x

import ngbiot
from ngbiot import Field, Simulation, Term, hookimpl
from ngbiot.mesh import layers
from ngbiot.testing import check_energy
from ngbiot_physics import Biot, Darcy, Fixed, Stokes

MESH = layers({"a": 1}, maxh=0.5)


class Upwind:
    """dc/dx = 1, with c = 0 where the flow enters."""

    c = Field("c", "a", space=ngsolve.L2)

    @hookimpl
    def ngbiot_fields(self):
        return self.c

    @hookimpl
    def ngbiot_terms(self, context):
        c, w, speed = context.trial(self.c), context.test(self.c), ngsolve.specialcf.normal(2)[0]
        upwind, outlet = ngsolve.IfPos(speed, c, c.Other()), context.boundary("a", "right")
        between = speed * upwind * (w - w.Other()) * context.dx("a", skeleton=True)
        leaving = outlet.from_inside(c) * outlet.from_inside(w) * outlet.ds
        yield Term("transport", "stiffness", -c * grad(w)[0] * context.dx("a") + between + leaving)
        yield Term("source", "load", w * context.dx("a"))


def test_a_discontinuous_galerkin_term():
    assert Simulation(MESH, [Upwind()]).steady().probe("c", (0.3, 0.6)) == pytest.approx(0.3)


class Symmetric(ngsolve.MatrixValued):
    def __init__(self, mesh, **flags):
        super().__init__(ngsolve.L2(mesh, **flags), symmetric=True)


class Relaxation:
    """du/dt + u = target, so backward Euler halves the gap in each step of 1."""

    def __init__(self, space, target):
        self.u, self.target = Field("u", "a", space=space), target

    @hookimpl
    def ngbiot_fields(self):
        return self.u

    @hookimpl
    def ngbiot_terms(self, context):
        u, w = context.trial(self.u), context.test(self.u)
        dx = context.dx("a", element_boundary="Facet" in self.u.space.__name__)
        yield Term("mass", "content", InnerProduct(u, w) * dx)
        yield Term("decay", "stiffness", InnerProduct(u, w) * dx)
        yield Term("target", "load", InnerProduct(self.target, w) * dx)


TENSOR = CF((1, x, x, 2), dims=(2, 2))


@pytest.mark.parametrize(
    ("space", "target"),
    [
        (Symmetric, TENSOR),
        (ngsolve.HCurlCurl, TENSOR),
        (ngsolve.FacetFESpace, 1 + x),
        (ngsolve.TangentialFacetFESpace, CF((1, x))),
    ],
)
def test_a_field_is_solved_stored_loaded_and_inherited(space, target, tmp_path):
    plugins = [Relaxation(space, target)]
    Simulation(MESH, plugins, scheme="be").run(1, 1, output=tmp_path)
    state = Simulation(MESH, plugins, ngbiot.load(tmp_path)[-1], "be").run(1, 2)
    steady = Simulation(MESH, plugins).steady()
    assert list(state["u"].vec) == pytest.approx([0.75 * each for each in steady["u"].vec])
    if space is not ngsolve.TangentialFacetFESpace:
        gap, dx = steady["u"] - target, ngsolve.dx(element_boundary=True)
        assert ngsolve.Integrate(InnerProduct(gap, gap) * dx, MESH) < 1e-18


def test_the_energy_check_takes_a_term_that_is_no_polynomial():
    fluid = Stokes("a", viscosity=1, density=1)

    class Thinning:
        def __init__(self, share):
            self.share = share

        def power(self, context, u, v):
            rate = Sym(grad(u))
            factor = 1.9 * ((1 + 18 * InnerProduct(rate, rate)) ** -0.3 - 1)
            return factor * InnerProduct(rate, grad(v)) * context.dx("a")

        @hookimpl
        def ngbiot_terms(self, context):
            u, v = context.trial(fluid.velocity), context.test(fluid.velocity)
            yield Term("thinning", "nonlinear", self.power(context, u, v))

        @hookimpl
        def ngbiot_outputs(self, context):
            u = context.value(fluid.velocity)
            yield ngbiot.Total("dissipation", self.share * self.power(context, u, u))

    held, start = Fixed(fluid.velocity, "bottom"), {fluid.velocity: (1, ngsolve.sin(x))}
    assert check_energy(MESH, [fluid, held, Thinning(1)], start, dt=0.1) < 1e-8
    with pytest.raises(AssertionError, match="imbalance"):
        check_energy(MESH, [fluid, held, Thinning(1.001)], start, dt=0.1)


def test_no_law_is_offered_that_refuses_the_pair():
    soft = Biot("a", young=1, poisson=0.3, permeability=1, viscosity=1, storage=1)
    with pytest.raises(ngbiot.SetupError, match="Bonded") as caught:
        Simulation(layers({"a": 1, "b": 1}), [soft, Darcy("b", permeability=1, viscosity=1)])
    assert "NormalFlux" not in str(caught.value) and "NoSlip" not in str(caught.value)

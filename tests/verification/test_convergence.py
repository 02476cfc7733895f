"""A solution with slip, friction, a divergence that varies, and no two parameters equal."""

from dataclasses import replace

import numpy as np
import pytest
from netgen.occ import Circle, Glue, MoveTo, OCCGeometry
from ngsolve import CF, Grad, Id, Mesh, Sym, Trace, cos, exp, sin, sqrt, x, y, z

import ngbiot
from manufactured import NORMS, Manufactured, Material, divergence, gradient
from models import norm, rates, two_layers
from ngbiot import t
from ngbiot_physics import Fixed, Stokes, Traction, coupled_projection

MATERIAL = Material(
    lame_lambda=2.3,
    shear_modulus=1.4,
    storage=0.35,
    permeability=0.6,
    viscosity=0.9,
    density=1.7,
    alpha=0.75,
    gamma=1.2,
)
ENERGY_NORMS = ("u_H1", "eta_H1", "pf_L2", "xi_L2", "pp_H1")


def smooth_in_space(dim, material=MATERIAL, **options):
    """Linear in time, which the schemes integrate exactly."""
    s = z if dim == 3 else 0
    u = (1 + t) * CF((sin(2 * x + y - s), cos(x - 2 * y + s), sin(x + y + 2 * s))[:dim])
    eta = (1 - 2 * t) * CF((cos(x + 2 * y + s), exp(x - s) * sin(y + 1), sin(2 * x - y + s))[:dim])
    return Manufactured(
        u,
        (2 - t) * cos(2 * x + y + s),
        eta,
        (1 + 3 * t) * sin(2 * x - y + s + 1),
        material,
        **options,
    )


def quadratic_in_space(dim):
    """In the finite element spaces, so that only the error in time is left."""
    s = z if dim == 3 else 0
    u = cos(3 * t) * CF((x * y + 1 + s, x * x - y * y + x, s * x + y)[:dim])
    eta = sin(2 * t + 1) * CF((x * x + y + 2, x * y - s * s, s * y + x)[:dim])
    return Manufactured(u, exp(t) * (x - y + s), eta, cos(2 * t) * (1 + x - 2 * y + s), MATERIAL)


def errors_of(case, mesh, dt, until, scheme="bdf2", norms=ENERGY_NORMS):
    start = coupled_projection(mesh, case.plugins, case.exact)
    errors = case.errors(
        ngbiot.Simulation(mesh, case.plugins, start, scheme).run(dt=dt, until=until)
    )
    return [errors[name] for name in norms]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("be", 1)])
def test_order_in_time(dim, scheme, order):
    mesh, case = two_layers(0.5, depth=1 if dim == 3 else None), quadratic_in_space(dim)
    errors = [errors_of(case, mesh, dt, 1, scheme, NORMS) for dt in (0.02, 0.01)]
    assert rates(errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    ("dim", "order", "sizes"), [(2, 2, (8, 16)), (2, 3, (6, 12)), (2, 4, (3, 6)), (3, 2, (3, 6))]
)
def test_order_in_space(dim, order, sizes):
    meshes = [two_layers(1 / n, structured=True, depth=1 if dim == 3 else None) for n in sizes]
    errors = [errors_of(smooth_in_space(dim, order=order), mesh, 0.1, 0.2) for mesh in meshes]
    assert rates(errors).min() > order - 0.15


def disc_in_square(maxh):
    disc, square = Circle((0, 0), 0.6).Face(), MoveTo(-1, -1).Rectangle(2, 2).Face()
    square.edges.name = "outside"
    fluid, porous = disc, square - disc
    fluid.name, porous.name = "fluid", "porous"
    mesh = Mesh(OCCGeometry(Glue([porous, fluid]), dim=2).GenerateMesh(maxh=maxh))
    return mesh


@pytest.mark.parametrize("order", [2, 3])
def test_order_on_a_curved_interface(order):
    case = smooth_in_space(
        2, order=order, normal=CF((x, y)) / sqrt(x * x + y * y), walls=("outside", "outside")
    )
    plugins = [p for p in case.plugins if getattr(p, "field", None) is not case.fluid.velocity]
    errors = []
    for maxh in (0.16, 0.08):
        mesh = disc_in_square(maxh)
        mesh.Curve(order)
        found = case.errors(ngbiot.Simulation(mesh, plugins, case.initial).run(dt=0.1, until=0.2))
        errors.append([found[name] for name in ENERGY_NORMS])
    assert rates(errors).min() > order - 0.25


def test_no_locking_as_lambda_grows():
    mesh, errors = two_layers(0.2), []
    for lam in (1, 1e2, 1e4, 1e8):
        # The divergence is q / lambda, so the total pressure stays bounded.
        solenoidal, bulge = CF((sin(x) * cos(y), -cos(x) * sin(y))), CF((sin(x + y), x * cos(y)))
        eta, p = (1 + t) * (solenoidal + bulge / lam), (1 - t) * cos(x - 2 * y)
        xi = MATERIAL.alpha * p - (1 + t) * (cos(x + y) - x * sin(y))
        u = (1 + t) * CF((sin(2 * x + y), cos(x - 2 * y)))
        case = Manufactured(u, cos(x + y), eta, p, replace(MATERIAL, lame_lambda=lam), xi=xi)
        errors.append(errors_of(case, mesh, 0.1, 0.3))
    errors = np.array(errors)
    assert (errors[1:] < 1.2 * errors[0]).all()
    assert errors[3] == pytest.approx(errors[2], rel=1e-2)


@pytest.mark.parametrize(
    "changes",
    [
        {"lame_lambda": 0.0},
        {"lame_lambda": 1e-9},
        {"lame_lambda": -0.4},
        {"lame_lambda": -0.92},
        {"storage": 0.0},
        {"alpha": 0.0},
        {"alpha": 0.0, "storage": 0.0},
        {"lame_lambda": 0.0, "storage": 0.0},
    ],
    ids=str,
)
def test_extreme_materials_converge_on_the_fast_path(changes):
    case, errors = smooth_in_space(2, replace(MATERIAL, **changes)), []
    for n in (6, 12):
        simulation = ngbiot.Simulation(
            two_layers(1 / n, structured=True), case.plugins, case.initial
        )
        found = case.errors(simulation.run(dt=0.1, until=0.2))
        errors.append([found[name] for name in ENERGY_NORMS])
        assert simulation.work.solver == "sparsecholesky"
    assert rates(errors).min() > 1.85


def test_the_coupled_projection_reproduces_discrete_functions_and_converges():
    case, mesh = quadratic_in_space(2), two_layers()
    assert (
        max(case.errors(coupled_projection(mesh, case.plugins, case.exact, time=0.3)).values())
        < 1e-10
    )
    case = smooth_in_space(2)
    states = [
        coupled_projection(two_layers(1 / n, structured=True), case.plugins, case.exact)
        for n in (6, 12)
    ]
    assert rates([list(case.errors(state).values()) for state in states]).min() > 1.85


@pytest.mark.parametrize("component", ["normal", "tangential"])
def test_a_component_fixed_on_a_circle_keeps_the_order(component):
    """The other component gets the exact traction."""
    u, p = CF((sin(2 * x + y), cos(x - 2 * y))), cos(2 * x + y)
    stress, n = 2 * Sym(gradient(u, 2)) - p * Id(2), CF((x, y)) / sqrt(x * x + y * y)
    fluid = Stokes(
        "fluid", viscosity=1, density=0, force=-divergence(stress, 2), source=Trace(gradient(u, 2))
    )
    plugins = [
        fluid,
        Fixed(fluid.velocity, "inner", u),
        Fixed(fluid.velocity, "outer", u * n if component == "normal" else u, component),
        Traction(fluid, "outer", stress * n),
    ]
    outer, inner = Circle((0, 0), 1).Face(), Circle((0.1, 0), 0.4).Face()
    outer.edges.name, inner.edges.name = "outer", "inner"
    ring = outer - inner
    ring.name = "fluid"
    errors = []
    for maxh in (0.1, 0.05):
        mesh = Mesh(OCCGeometry(ring, dim=2).GenerateMesh(maxh=maxh))
        mesh.Curve(2)
        state = ngbiot.Simulation(mesh, plugins).steady()
        errors.append(norm(Grad(state[fluid.velocity]) - gradient(u, 2), mesh))
    assert rates(errors).min() > 1.85

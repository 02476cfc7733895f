"""The paper's identity E(n+1) - E(n) + dt D = dt R, with every integral written out here."""

import pytest
from ngsolve import BND, CF, Grad, InnerProduct, Integrate, Sym, cos, grad, sin, x, y

import ngbiot
from models import two_layers
from ngbiot import t
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes

RHO, VISCOSITY, MU, LAMBDA, ALPHA, KAPPA, GAMMA = 1.3, 0.7, 1.9, 2.6, 0.8, 0.3, 1.1


@pytest.mark.parametrize("storage", [0.4, 0])
@pytest.mark.parametrize("dt", [1e-4, 1e-2, 1, 100])
def test_discrete_energy_identity(dt, storage):
    mesh = two_layers()
    fluid_force, solid_force, source = (
        CF((cos(t) + y, x * sin(t))),
        CF((x, 1 + sin(2 * t))),
        cos(3 * t) * (1 + x),
    )
    fluid = Stokes("fluid", viscosity=VISCOSITY, density=RHO, force=fluid_force)
    bed = Biot(
        "porous",
        lame_lambda=LAMBDA,
        shear_modulus=MU,
        alpha=ALPHA,
        permeability=KAPPA,
        viscosity=VISCOSITY,
        storage=storage,
        force=solid_force,
        source=source,
    )
    plugins = [
        fluid,
        bed,
        NormalFlux(fluid, bed),
        BeaversJosephSaffman(fluid, bed, gamma=GAMMA),
        Fixed(fluid.velocity, "top"),
        Fixed(bed.displacement, "bottom"),
        Fixed(bed.pressure, "bottom"),
    ]
    initial = {
        fluid.velocity: (1 - y * y, 0),
        bed.displacement: (1 + y) * CF((sin(x), x * y)),
        bed.pressure: (1 + y) * cos(2 * x),
    }
    simulation = ngbiot.Simulation(mesh, plugins, initial)
    states = [simulation.initial, *simulation.steps(dt=dt, until=5 * dt)]

    def over(region, integrand):
        return Integrate(integrand, mesh, definedon=mesh.Materials(region), order=6)

    def mix(field, weights, operator=lambda f: f):
        return sum(
            (w * operator(states[n][field]) for n, w in weights.items()),
            0 * operator(states[0][field]),
        )

    def square(weights):
        u, p = mix(fluid.velocity, weights), mix(bed.pressure, weights)
        strain = Sym(mix(bed.displacement, weights, Grad))
        excess = ALPHA * p - mix(bed.total_pressure, weights)
        solid = 2 * MU * InnerProduct(strain, strain) + storage * p * p + excess * excess / LAMBDA
        return over("fluid", RHO * u * u) + over("porous", solid)

    def energy(n):
        return (square({n: 1}) + square({n: 2, n - 1: -1})) / 4

    # The start is not in equilibrium, so BDF2 begins with the third step.
    for n in (2, 3, 4):
        t.Set(states[n + 1].t)
        u, p = states[n + 1][fluid.velocity], states[n + 1][bed.pressure]
        solid_velocity = mix(bed.displacement, {n + 1: 1.5 / dt, n: -2 / dt, n - 1: 0.5 / dt})
        slip = Integrate(
            (u - solid_velocity)[0] ** 2, mesh, BND, definedon=mesh.Boundaries("interface"), order=6
        )
        friction = GAMMA * VISCOSITY / KAPPA**0.5 * slip
        dissipation = (
            over("fluid", 2 * VISCOSITY * InnerProduct(Sym(Grad(u)), Sym(Grad(u))))
            + over("porous", KAPPA / VISCOSITY * grad(p) * grad(p))
            + friction
            + square({n + 1: 1, n: -2, n - 1: 1}) / (4 * dt)
        )
        work = over("fluid", fluid_force * u) + over(
            "porous", solid_force * solid_velocity + source * p
        )
        assert abs(energy(n + 1) - energy(n) + dt * (dissipation - work)) < 1e-8 * energy(n + 1)
        assert dt * friction > 1e-6 * energy(n + 1)

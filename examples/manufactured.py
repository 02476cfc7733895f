"""A Stokes-Biot problem with a chosen exact solution.

All forces, sources and interface data come from the strong equations by symbolic differentiation,
so they owe nothing to the weak forms that they test.
"""

from dataclasses import dataclass

from ngsolve import CF, Grad, Id, InnerProduct, Integrate, Sym, Trace, sqrt, x, y, z

import ngbiot
from ngbiot import t
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes

NORMS = ("u_L2", "u_H1", "eta_L2", "eta_H1", "pf_L2", "xi_L2", "pp_H1", "pp_L2")


@dataclass(frozen=True)
class Material:
    lame_lambda: float = 1.0
    shear_modulus: float = 1.0
    storage: float = 1.0
    permeability: float = 1.0
    viscosity: float = 1.0
    density: float = 1.0
    alpha: float = 1.0
    gamma: float = 0.0


def gradient(f, dim):
    columns = CF(tuple(f.Diff(axis) for axis in (x, y, z)[:dim]))
    return columns if f.dim == 1 else columns.Reshape((dim, dim)).trans


def divergence(stress, dim):
    axes = list(enumerate((x, y, z)[:dim]))
    return CF(tuple(sum(stress[i, j].Diff(axis) for j, axis in axes) for i in range(dim)))


class Manufactured:
    """The plugins for which (u, p_f, eta, p) is the solution on the regions "fluid" and "porous".

    `normal` points from the fluid into the porous region, and is -y by default. The outer
    boundaries named in `walls` get essential data.
    """

    def __init__(self, u, p_f, eta, p, material, *, order=2, normal=None, walls=None, xi=None):
        m, dim = material, u.dim
        n = CF((0, -1, 0)[:dim]) if normal is None else normal
        fluid_walls, porous_walls = walls or (["top", "fluid_sides"], ["bottom", "porous_sides"])
        du, deta = gradient(u, dim), gradient(eta, dim)
        if xi is None:
            xi = m.alpha * p - m.lame_lambda * Trace(deta)
        fluid_stress = 2 * m.viscosity * Sym(du) - p_f * Id(dim)
        solid_stress = 2 * m.shear_modulus * Sym(deta) - xi * Id(dim)
        flux = -m.permeability / m.viscosity * gradient(p, dim)
        slip = u - eta.Diff(t)
        friction = m.gamma * m.viscosity / m.permeability**0.5

        self.fluid = fluid = Stokes(
            "fluid",
            viscosity=m.viscosity,
            density=m.density,
            force=m.density * u.Diff(t) - divergence(fluid_stress, dim),
            source=Trace(du),
            order=order,
        )
        self.bed = bed = Biot(
            "porous",
            lame_lambda=m.lame_lambda,
            shear_modulus=m.shear_modulus,
            permeability=m.permeability,
            viscosity=m.viscosity,
            storage=m.storage,
            alpha=m.alpha,
            force=-divergence(solid_stress, dim),
            source=(m.storage * p + m.alpha * Trace(deta)).Diff(t) + Trace(gradient(flux, dim)),
            order=order,
        )
        self.plugins = [
            fluid,
            bed,
            NormalFlux(
                fluid,
                bed,
                flux_jump=(slip - flux) * n,
                pressure_jump=-(fluid_stress * n) * n - p,
                traction_jump=(fluid_stress - solid_stress) * n,
            ),
            BeaversJosephSaffman(
                fluid, bed, gamma=m.gamma, shear_stress=-(fluid_stress * n) - friction * slip
            ),
            Fixed(fluid.velocity, fluid_walls, u),
            Fixed(bed.displacement, porous_walls, eta),
            Fixed(bed.pressure, porous_walls, p),
        ]
        self.initial = {fluid.velocity: u, bed.displacement: eta, bed.pressure: p}
        self.exact = {**self.initial, fluid.pressure: p_f, bed.total_pressure: xi}

    def errors(self, state):
        """The errors in `NORMS`. H1 norms are full norms."""
        ngbiot.t.Set(state.t)
        fluid, bed, mesh = self.fluid, self.bed, state.mesh
        found = {}
        for region, fields in (
            ("fluid", {"u": fluid.velocity, "pf": fluid.pressure}),
            ("porous", {"eta": bed.displacement, "xi": bed.total_pressure, "pp": bed.pressure}),
        ):
            errors = {}
            for name, field in fields.items():
                errors[f"{name}_L2"] = state[field] - self.exact[field]
                if f"{name}_H1" in NORMS:
                    errors[f"{name}_H1"] = Grad(state[field]) - gradient(
                        self.exact[field], mesh.dim
                    )
            squares = CF(tuple(InnerProduct(each, each) for each in errors.values())).Compile()
            order = 2 * fluid.velocity.order + 3
            integrals = Integrate(squares, mesh, definedon=mesh.Materials(region), order=order)
            found.update(zip(errors, integrals, strict=True))
        return {
            name: sqrt(found[name] + (found[name[:-2] + "L2"] if "H1" in name else 0))
            for name in NORMS
        }

"""The checks of `ngbiot.testing` find the faults that they are for."""

import math

import pytest
from ngsolve import specialcf, x, y

import ngbiot
from ngbiot import SetupError, Simulation, Term, Total, hookimpl
from ngbiot.testing import check_convergence, check_energy, check_orientation, error_norm
from ngbiot_physics import Fixed, InterfaceLaw, NormalFlux
from physics.models import block, held, layers, make_bed, make_fluid, stirred


class Friction(InterfaceLaw):
    role = "tangential"
    fault = None

    @hookimpl
    def ngbiot_terms(self, context):
        interface, v = self.interface(context), self.relative_test(context)
        if self.fault == "one-sided":
            v = context.test(self.fluid.velocity)
        test = (-1 if self.fault == "sign" else 1) * self.size * interface.tangential(v)
        yield from self.relative_terms(context, "friction", lambda u: u * test * interface.ds)
        if self.fault == "raw normal":
            yield Term("push", "load", v * specialcf.normal(context.dim) * interface.ds)

    @hookimpl
    def ngbiot_outputs(self, context):
        interface = self.interface(context)
        slip = interface.tangential(self.relative_velocity(context))
        if self.fault != "no total":
            yield Total("dissipation", self.size * slip * slip * interface.ds)

    @property
    def size(self):
        return -8.0 if self.fault == "negative" else 2.0


def model(fault, dim=2):
    fluid, bed = make_fluid(), make_bed()
    law = Friction(fluid, bed)
    law.fault = fault
    plugins = [fluid, bed, NormalFlux(fluid, bed), law, Fixed(fluid.velocity, "top"), *held(bed)]
    return plugins, stirred(fluid, bed, dim)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("one-sided", "imbalance"),
        ("no total", "imbalance"),
        ("sign", "imbalance"),
        ("negative", "makes energy"),
    ],
)
def test_the_energy_check_finds_a_wrong_law(fault, message):
    assert check_energy(layers(), *model(None), dt=0.05) < 1e-8
    with pytest.raises(AssertionError, match=message):
        check_energy(layers(), *model(fault), dt=0.05)


@pytest.mark.parametrize("shape", ["2D", "3D", "curved"])
def test_the_orientation_check_finds_a_raw_normal(shape):
    if shape == "curved":
        mesh = ngbiot.mesh.channel(length=2, height=1, inclusions=[(1, 0, 0.5)], maxh=0.4)
    else:
        mesh = layers(1.0, depth=1 if shape == "3D" else None)
    assert check_orientation(mesh, *model(None, mesh.dim), dt=0.05) < 1e-6
    with pytest.raises(AssertionError, match="turned over"):
        check_orientation(mesh, *model("raw normal", mesh.dim), dt=0.05)


@pytest.mark.parametrize("check", [check_energy, check_orientation])
def test_a_model_at_rest_passes_no_check(check):
    with pytest.raises(SetupError, match="nothing happens"):
        check(layers(), model(None)[0], {}, dt=0.05)


def test_the_convergence_check_reports_the_order_that_it_found():
    assert check_convergence(lambda h: h * h, [0.5, 0.25], 2) == {"error": [0.25, 0.0625]}
    with pytest.raises(AssertionError, match=r"^b falls with order 1\.00, not 2"):
        check_convergence(lambda h: {"a": h**3, "b": h}, [1, 0.3, 0.1], {"a": 3, "b": 2})
    for useless in (0.0, math.nan, math.inf):
        with pytest.raises(AssertionError, match="order nan"):
            check_convergence(lambda h, error=useless: error, [1, 0.5], 1)
    with pytest.raises(SetupError, match="that fall"):
        check_convergence(lambda h: h, [4, 8], 1)
    with pytest.raises(SetupError, match='order for each of "a"'):
        check_convergence(lambda h: {"a": h}, [2, 1], {"b": 1})


def test_error_norms_are_the_integrals_at_the_time_of_the_state():
    bed = make_bed()
    state = Simulation(block(0.5), [bed], {bed.displacement: (x * y, 0)}, start=2).initial
    exact = (x * y, ngbiot.t * x)
    assert error_norm(state, bed.displacement, exact) == pytest.approx((4 / 3) ** 0.5)
    assert error_norm(state, bed.displacement, exact, norm="H1") == pytest.approx((16 / 3) ** 0.5)
    assert error_norm(state, bed.pressure, y, norm="H1") == pytest.approx((4 / 3) ** 0.5)

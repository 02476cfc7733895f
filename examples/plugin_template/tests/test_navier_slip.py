import subprocess
import sys

import pytest
from ngbiot_navier_slip import NavierSlip
from ngsolve import cos, sin, x, y

import ngbiot
from ngbiot.testing import check_convergence, check_energy, check_orientation, error_norm
from ngbiot_physics import Biot, Fixed, NormalFlux, Stokes


def layers(maxh=0.5):
    return ngbiot.mesh.layers({"fluid": 1, "porous": 1}, top=1, maxh=maxh, structured=True)


def channel(force=0):
    """The plugins, with a slip length of 1/4, and initial values that set them going."""
    fluid = Stokes("fluid", viscosity=2, density=1, force=force)
    bed = Biot("porous", young=10, poisson=0.3, permeability=0.1, viscosity=2, storage=0.1)
    laws = [NormalFlux(fluid, bed), NavierSlip(fluid, bed, 0.25)]
    walls = [Fixed(fluid.velocity, "top"), Fixed(bed.displacement, "bottom")]
    ends = Fixed(fluid.velocity, "fluid_sides", component="tangential")
    return [fluid, bed, *laws, *walls, ends], {fluid.velocity: (cos(y), sin(x))}


def test_a_channel_flow_converges_to_the_closed_form():
    # This profile is zero at the top, and has u = du/dy / 4 on the bed.
    exact = (1 - y) * (1 + 5 * y + 3 * y**3)
    plugins, _ = channel(force=(-2 * exact.Diff(y).Diff(y), 0))

    def error(maxh):
        state = ngbiot.Simulation(layers(maxh), plugins).steady()
        return error_norm(state, "fluid.velocity", (exact, 0), norm="H1")

    check_convergence(error, [1 / 4, 1 / 8], order=2)


def test_the_law_dissipates_what_it_says():
    check_energy(layers(), *channel(), dt=0.1)


def test_the_law_ignores_the_order_of_the_facets():
    check_orientation(layers(), *channel(), dt=0.1)


def test_a_length_must_be_positive():
    fluid, bed, *_ = channel()[0]
    with pytest.raises(ngbiot.SetupError, match="length must be positive"):
        NavierSlip(fluid, bed, 0)


def test_the_installed_plugin_is_listed():
    command = [sys.executable, "-c", "from ngbiot.cli import main; main(['plugins'])"]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "ngbiot-navier-slip 0.1.0" in listing
    assert "The fluid slips as if" in listing

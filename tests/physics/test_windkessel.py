"""The RCR outlet."""

import numpy as np
import pytest
from ngsolve import sin, x, y

import ngbiot
from ngbiot import SetupError, Simulation, t
from ngbiot.testing import check_convergence, check_energy, check_orientation
from ngbiot_physics import Fixed, NormalFlux, NoSlip, Traction, Windkessel
from physics.models import block, held, layers, make_bed, make_fluid, stirred

CIRCUIT = {"proximal": 0.5, "compliance": 0.2, "distal": 3.0}


def duct(fluid, depth=None):
    """Plug flow in a duct of height 0.4 between slip walls, which has no pressure drop."""
    mesh = ngbiot.mesh.layers({"fluid": 0.4}, depth=depth, maxh=0.5, structured=True)
    walls = ["top", "bottom", *(["back", "front"] if depth else [])]
    return mesh, Fixed(fluid.velocity, walls, component="normal")


@pytest.mark.parametrize("depth", [None, 0.3], ids=["2D", "3D"])
def test_a_pulsing_inflow_gives_the_closed_form_of_the_circuit(depth):
    fluid = make_fluid(density=0)
    (mesh, walls), area = duct(fluid, depth), 0.4 * (depth or 1)
    outlet = Windkessel(fluid, "right", **CIRCUIT, distal_pressure=2)
    inflow = Fixed(fluid.velocity, "left", -sin(4 * t) / area, component="normal")
    simulation = Simulation(mesh, [fluid, walls, outlet, inflow], {outlet.pressure: 5})
    tau = 0.2 * 3.0
    decay, lag = np.exp(-1 / tau), 4 * tau
    stored = 2 + 3 * decay + 3 * (np.sin(4) - lag * np.cos(4) + lag * decay) / (1 + lag**2)

    def errors(dt):
        state = simulation.run(dt, 1)
        at_outlet = state.probe(fluid.pressure, (1, 0.1, 0.1)[: mesh.dim])
        return {
            "stored": state.probe(outlet.pressure) - stored,
            "outlet": at_outlet - stored - 0.5 * np.sin(4),
        }

    assert check_convergence(errors, [0.01, 0.005], order=2)["outlet"][-1] < 1e-3
    assert simulation.work.solver == "sparsecholesky"


@pytest.mark.parametrize("changes", [{}, {"proximal": 0}, {"compliance": 0}])
def test_a_steady_flow_meets_both_resistances(changes):
    fluid, circuit = make_fluid(), CIRCUIT | changes
    mesh, walls = duct(fluid)
    plugins = [
        fluid,
        walls,
        Windkessel(fluid, "right", **circuit),
        Traction(fluid, "left", pressure=7),
    ]
    state = Simulation(mesh, plugins).steady()
    assert state.flow_rate("right") == pytest.approx(7 / (circuit["proximal"] + 3), rel=1e-9)


def test_two_outlets_of_a_coupled_model_keep_the_energy():
    fluid, bed = make_fluid(), make_bed()
    outlets = [Windkessel(fluid, name, **CIRCUIT) for name in ("fluid_left", "top")]
    plugins = [fluid, bed, NormalFlux(fluid, bed), NoSlip(fluid, bed), *outlets, *held(bed)]
    initial = {**stirred(fluid, bed), outlets[0].pressure: 2}
    assert check_energy(layers(), plugins, initial, dt=0.05) < 1e-8
    assert check_orientation(layers(), plugins, initial, dt=0.05) < 1e-8


def test_a_windkessel_refuses_a_closed_outlet_and_a_resistance_that_varies():
    fluid = make_fluid()
    plugins = [fluid, Windkessel(fluid, "right", **CIRCUIT), Fixed(fluid.velocity, "right")]
    with pytest.raises(SetupError, match=r"Windkessel.*Fixed.*conflict"):
        Simulation(block(0.5, "fluid"), plugins)
    with pytest.raises(SetupError, match=r"Windkessel.*distal.*must be a number"):
        Windkessel(fluid, "right", **CIRCUIT | {"distal": 1 + x * y})
    with pytest.raises(SetupError, match=r"Windkessel.*distal_pressure.*only in time"):
        Simulation(
            block(0.5, "fluid"),
            [fluid, Windkessel(fluid, "right", **CIRCUIT, distal_pressure=t * y)],
        )


def test_a_distal_pressure_may_follow_measured_values():
    fluid = make_fluid(density=0)
    mesh, walls = duct(fluid)
    beyond = ngbiot.time_series([0, 2], [0, 14])
    outlet = Windkessel(fluid, "right", **CIRCUIT | {"compliance": 0}, distal_pressure=beyond)
    state = Simulation(mesh, [fluid, walls, outlet]).run(0.5, 1)
    assert state.flow_rate("right") == pytest.approx(-7 / 3.5)

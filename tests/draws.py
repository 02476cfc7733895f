"""Small models with real SI parameters, drawn by Hypothesis."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from ngsolve import CF, L2, GridFunction, IfPos, Parameter, sin, x, y, z

import ngbiot
import ngbiot_physics as physics
from ngbiot import t
from ngbiot.mesh.archive import from_arrays, to_arrays
from ngbiot_physics import Fixed, Traction

STEPS = 6


def decades(low, high):
    return st.integers(2 * low, 2 * high).map(lambda twice: 10 ** (twice / 2))


def one_of(*choices):
    return st.sampled_from(choices)


@dataclass(frozen=True)
class Case:
    shape: str
    size: float
    dt: float
    load: float
    viscosity: float
    density: float
    young: float | None
    poisson: float
    alpha: float
    permeability: float
    storage: float
    contrast: float
    material: str
    signal: str
    normal: str
    tangential: str
    walls: str | None
    drained: bool
    addition: str | None
    scheme: str
    request: str


CHOICES = {
    "shape": one_of("layers", "bump", "ground", "bump", "layers", "box"),
    "size": decades(-4, 1),
    "dt": decades(-3, 5),
    "load": decades(0, 6),
    "viscosity": decades(-3, 0),
    "density": one_of(1e3, 0),
    "young": st.one_of(decades(3, 11), decades(3, 11), st.none()),
    "poisson": one_of(0.3, 0.479, 0.0, 0.4999),
    "alpha": one_of(1.0, 0.7),
    "permeability": decades(-20, -10),
    "storage": st.one_of(decades(-12, -5), st.just(0.0)),
    "contrast": one_of(1.0, 10.0, 1e-4),
    "material": one_of("dict", "ageing", "switched", "cells", "cut", "parameter"),
    "signal": one_of("sine", "constant", "jump", "table", "wave", "parameter"),
    "normal": one_of("NormalFlux", "Membrane", "Impermeable"),
    "tangential": one_of("BeaversJosephSaffman", "BeaversJoseph", "NoSlip"),
    "walls": one_of(None, "normal"),
    "drained": st.booleans(),
    "addition": one_of(None, "PressureStabilisation", "SolidInertia", "Convection", "Windkessel"),
    "scheme": one_of("bdf2", "be"),
    "request": one_of("dt", "times", "dt", "tolerance"),
}


def for_cases(quick, slow, **fixed):
    """Runs a check on `quick` cases in 2D, and among the slow tests on `slow` others.

    Radau IIA costs several times as much, and gets a few cases of its own.
    """

    def decorate(check):
        def test(count, scheme, tmp_path):
            choices, folders = {**CHOICES, **fixed}, itertools.count()
            if scheme:
                choices |= {"scheme": st.just(scheme), "request": one_of("dt", "times")}
            if count == quick or scheme:
                choices["shape"] = choices["shape"].filter(lambda shape: shape != "box")

            @seed(count)
            @settings(
                max_examples=count,
                deadline=None,
                database=None,
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            )
            @given(st.builds(Case, **choices))
            def run(case):
                check(case, tmp_path / str(next(folders)))

            run()

        longer = [(slow, None), *[(5, "radau")] * ("scheme" not in fixed)]
        runs = [(quick, None), *(pytest.param(*each, marks=pytest.mark.slow) for each in longer)]
        return pytest.mark.parametrize(("count", "scheme"), runs)(test)

    return decorate


@cache
def _arrays(shape):
    if shape == "bump":
        mesh = ngbiot.mesh.channel(length=2, height=1, inclusions=[(1, 0, 0.5)], maxh=0.5)
    else:
        names = ["porous", "deep"] if shape == "ground" else ["fluid", "porous", "deep"]
        depth, maxh = (0.5, 1) if shape == "box" else (None, 0.4)
        mesh = ngbiot.mesh.layers(dict.fromkeys(names, 0.5), top=1, depth=depth, maxh=maxh)
    return to_arrays(mesh)


class Model:
    """A case in units of which `units` make a metre, a second and a kilogram, turned by an angle.

    A `sealed` bed gets a constant source. At `rest`, there is only gravity and ambient pressure.
    """

    def __init__(self, case, units=(1, 1, 1), angle=0.0, *, sealed=False, rest=False):
        self.case, (metre, second, kilogram) = case, units
        self.dim = dim = 3 if case.shape == "box" else 2
        self.turn = np.eye(dim)
        self.turn[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        self.size, self.dt = size, dt = case.size * metre, case.dt * second
        self.mesh = from_arrays(
            {
                name: array @ (size * self.turn.T) if array.dtype.kind == "f" else array
                for name, array in _arrays(case.shape).items()
            }
        )
        pascal = kilogram / metre / second**2
        self.units = {"velocity": metre / second, "displacement": metre}
        self.units |= {"solid_velocity": metre / second, None: pascal}
        self._along, self._up = (
            CF(tuple(self.turn[:, i])) * CF((x, y, z)[:dim]) / size for i in (0, 1)
        )
        self._knobs = {}
        self.beds = ["porous"] if case.shape == "bump" else ["porous", "deep"]
        viscosity, density = case.viscosity * pascal * second, kilogram / metre**3
        options = {
            "permeability": self._material(min(case.permeability, 1e-4 * case.size**2) * metre**2),
            "viscosity": viscosity,
            "storage": self._material(case.storage / pascal, by_region=False),
        }
        capacity = case.storage + (1 / case.young if case.young else 0)
        self.source = capacity * case.load / dt if sealed else 0
        if case.addition == "Convection":
            self.source = min(self.source, 10 * viscosity / (1e3 * density) / size**2)
        options["source"] = self.source
        if case.young:
            young = self._material(case.young * pascal, by_region=False)
            bed = physics.Biot(
                self.beds, young=young, poisson=case.poisson, alpha=case.alpha, **options
            )
        else:
            bed = physics.Darcy(self.beds, **options)
        self.bed, self.fluid, self.plugins = bed, None, [bed]
        bottom = "porous_bottom" if case.shape == "bump" else "bottom"
        self.load = load = case.load * pascal
        if case.addition == "Convection" and not rest:
            # Keep the Reynolds number low enough for these cells.
            self.load = load = min(load, 10 * viscosity**2 / (1e3 * density) / size**2)
        gravity = tuple(-9.81 * metre / second**2 * self.turn[:, 1])
        head = 1e3 * density * 9.81 * metre / second**2 * size
        self.still = load + head * (1 - self._up)
        pressure = self.still if rest else load * self._signal()
        if case.young:
            self.plugins.append(Fixed(bed.displacement, bottom))
            if case.shape != "bump":
                sides = [f"{name}_sides" for name in self.beds]
                self.plugins.append(Fixed(bed.displacement, sides, component="normal"))
        if case.shape == "ground":
            self.plugins += [Traction(bed, "top", pressure=pressure)] if case.young else []
            self.plugins += [] if sealed else [Fixed(bed.pressure, "top", pressure)]
        else:
            inertia = 1e3 if case.addition == "Convection" else case.density
            self.fluid = physics.Stokes("fluid", viscosity=viscosity, density=inertia * density)
            self._add_fluid(pressure, viscosity, sealed, rest)
        is_apart = self.fluid and case.normal == "Impermeable"
        if not sealed and (case.drained or (is_apart and (rest or not capacity))):
            self.plugins.append(Fixed(bed.pressure, bottom, self.still if rest else 0))
        if case.addition == "PressureStabilisation":
            self.plugins.append(physics.PressureStabilisation(bed))
        if case.addition == "SolidInertia" and case.young:
            self.plugins.append(physics.SolidInertia(bed, density=2e3 * density))
        for each in filter(None, (self.fluid, bed)) if rest else ():
            bulk = {"bulk_density": 2e3 * density} if each is bed else {}
            self.plugins.append(physics.Gravity(each, gravity, fluid_density=1e3 * density, **bulk))

    def _add_fluid(self, pressure, viscosity, sealed, rest):
        case, fluid, bed = self.case, self.fluid, self.bed
        normal = "Impermeable" if sealed else case.normal
        resistance = [1e6 * viscosity / self.size] * (normal == "Membrane")
        gamma = [1.0] * (case.tangential != "NoSlip")
        if case.shape == "bump":
            inlet, outlet, walls = "inlet", "outlet", ["top", "fluid_bottom"]
        else:
            inlet, outlet = "top", "fluid_right"
            walls = ["fluid_left", *["fluid_back", "fluid_front"] * (self.dim == 3)]
        self.plugins += [
            fluid,
            getattr(physics, normal)(fluid, bed, *resistance),
            getattr(physics, case.tangential)(fluid, bed, *gamma),
            Traction(fluid, inlet, pressure=pressure),
            Fixed(fluid.velocity, walls, component=case.walls),
        ]
        if case.addition == "Convection":
            self.plugins.append(physics.Convection(fluid))
        if rest:
            self.plugins.append(Fixed(fluid.velocity, outlet))
        elif case.addition == "Windkessel":
            unit = 10 * viscosity / self.size**self.dim
            circuit = {"proximal": unit, "compliance": self.dt / unit, "distal": 5 * unit}
            self.plugins.append(physics.Windkessel(fluid, outlet, **circuit))

    def _material(self, value, by_region=True):
        kind, time = self.case.material, t / self.dt
        if kind == "dict" or not value:
            deep = value * (self.case.contrast if by_region else 3)
            return dict(zip(self.beds, (value, deep), strict=False))
        if kind == "cells":
            cells = GridFunction(L2(self.mesh, order=0))
            cells.vec.FV().NumPy()[:] = value * (1 + np.arange(self.mesh.ne) % 3)
            return cells
        if kind == "parameter":
            return value * self._knob(lambda time: 1 + (time > 2.5))
        if kind == "cut":
            return value * IfPos(self._along - 0.913, 2, 1)
        return value * (1 + time / 4 if kind == "ageing" else IfPos(time - 2.3, 0.5, 1))

    def _signal(self):
        kind, time = self.case.signal, t / self.dt
        if kind == "parameter":
            return self._knob(lambda time: 1 + time / 3)
        return {
            "constant": 1,
            "sine": sin(0.4 * time),
            "jump": IfPos(time - 3, -0.5, 1),
            "table": ngbiot.time_series(self.dt * np.array([0, 1.5, 4, 9]), [0, 1, 0.8, 0]),
            "wave": sin(self._along + 0.4 * time),
        }[kind]

    def _knob(self, course):
        knob = Parameter(course(0))
        self._knobs[id(knob)] = knob, course
        return knob

    def turn_knobs(self, time):
        """Set the parameters as a user would between steps."""
        for knob, course in self._knobs.values():
            knob.Set(float(course(time / self.dt)))

    def simulation(self, plugins=None, **options):
        self.turn_knobs(0)
        plugins = plugins or self.plugins
        return ngbiot.Simulation(self.mesh, plugins, scheme=self.case.scheme, **options)

    def steps(self, simulation, **options):
        dt, until = self.dt, STEPS * self.dt
        request = {
            "dt": {"dt": dt},
            "times": {"times": dt * np.array([0.1, 0.4, 1.7, 2.0, 2.1, 3.6, 5.0])},
            "tolerance": {"tolerance": 0.03},
        }[self.case.request]
        if self.case.request == "tolerance":
            self._knobs = {}
        for state in simulation.steps(until=until, **request, **options):
            self.turn_knobs(state.t)
            yield state

    def run(self, plugins=None, **options):
        return list(self.steps(self.simulation(plugins), **options))

    def in_si(self, state):
        """The unknowns of each field, as they are unturned."""
        found = {}
        for field in state.fields:
            values = np.array(state[field].vec) / self.units.get(field.name, self.units[None])
            is_vector = field.name in self.units
            found[field.label] = self.turn.T @ values.reshape(self.dim, -1) if is_vector else values
        return found


def assert_close(case, found, expected, tolerance=1e-6, accuracy=1e-10):
    """Each field matches, but for what the `accuracy` of the pressures leaves open."""
    pressure = max(abs(own).max() for label, own in expected.items() if "pressure" in label)
    motion = accuracy * pressure * case.size / (case.young or 1)
    floors = {
        "velocity": 1e-13 * pressure * case.size / case.viscosity,
        "displacement": motion,
        "solid_velocity": motion / case.dt,
    }
    for label, own in expected.items():
        floor = floors.get(label.partition(".")[2], 1e-9 * pressure)
        assert abs(found[label] - own).max() <= tolerance * abs(own).max() + floor, label

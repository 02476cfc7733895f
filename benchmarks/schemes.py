"""Work against precision for the three schemes, on a coupled problem with an exact solution.

    python benchmarks/schemes.py [picture]

The elements hold the solution, so all error is in time. Work is `simulation.work.solves`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from ngsolve import CF, cos, sin, x, y

import ngbiot
from ngbiot import t

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from manufactured import Manufactured, Material

MATERIALS = {
    "All data is 1": Material(gamma=1),
    "Stiff and tight": Material(
        gamma=1, lame_lambda=1e3, storage=0, permeability=1e-6, viscosity=0.01
    ),
}


def work_and_errors(material, scheme, steps):
    """The work up to t = 2, and each field's largest error there over its largest value."""
    u = CF((sin(5 * t + 1) * (x * x + y), cos(4 * t) * (y * y - x * y)))
    eta = CF((cos(5 * t) * (x * y + 1), sin(3 * t + 1) * (y * y + x)))
    p = sin(4 * t + 2) * (2 * x + y + 1)
    case = Manufactured(u, cos(6 * t) * (1 + x + y), eta, p, material)
    mesh = ngbiot.mesh.layers({"fluid": 1, "porous": 1}, top=1, maxh=0.2)
    exact = ngbiot.Simulation(mesh, case.plugins, case.exact, start=2).initial
    simulation = ngbiot.Simulation(mesh, case.plugins, case.exact, scheme)
    state = simulation.run(2 / steps, 2)
    pairs = [(np.array(state[f].vec), np.array(exact[f].vec)) for f in state.fields]
    return simulation.work, np.array([abs(a - b).max() / abs(b).max() for a, b in pairs])


def main(picture):
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (title, material) in zip(panels, MATERIALS.items(), strict=True):
        for scheme in ("be", "bdf2", "radau"):
            rows = []
            for steps in 14 * 2 ** np.arange(6) if scheme == "radau" else 40 * 3 ** np.arange(6):
                work, errors = work_and_errors(material, scheme, steps)
                # A long run of BDF skips solves by its forecast, but not the work of the step.
                rows.append((max(work.solves, steps), errors.max()))
            solves, errors = np.transpose(rows)
            axes.loglog(solves, errors, "o-", label=scheme)
            near = np.sort(np.argsort(abs(np.log(errors / 1e-4)))[:2])
            needed = np.polyval(
                np.polyfit(np.log(errors[near]), np.log(solves[near]), 1), np.log(1e-4)
            )
            print(f"{title}, {scheme}: {np.exp(needed):.3g} solves for 1e-4", flush=True)
        axes.set(title=title, xlabel="solves", ylim=(1e-7, 10))
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="largest relative error of any field")
    panels[0].legend()
    Path(picture).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The step .* is so small")
    main(*sys.argv[1:] or ["results/schemes.png"])

"""How time and memory depend on the solver, the size, the order and the number of ranks.

    python benchmarks/sizes.py [solvers] [largest] [growth] [orders] [ranks]

All but "orders" need PETSc (scripts/install-petsc). It fails if a target is missed.
"""

import math
import os
import sys

from processes import phases, script

STEPS = 40


def box(dim, segments, solver="auto", ranks=1):
    launcher = ["mpirun", "--oversubscribe", "--bind-to", "none", "-n", ranks] if ranks > 1 else []
    run = script("box.py", dim, segments, STEPS, solver, launcher=launcher)
    report = run.report
    memory = " + ".join(f"{each:.2f}" for each in report["gigabytes"])
    print(
        f"  {dim}D {report['unknowns']:8,} unknowns, {report['solver']:14} {run.seconds:6.1f} s, "
        f"{memory} GB ({phases(report['phases'])})",
        flush=True,
    )
    return run


def solvers():
    """Nested dissection must be 2.5 times as fast as minimum degree on 250 thousand unknowns."""
    slow, fast = box(3, 17, "sparsecholesky"), box(3, 17)
    print(
        f"  {slow.seconds / fast.seconds:.1f} times as fast, in "
        f"{fast.gigabytes / slow.gigabytes:.2f} of the memory"
    )
    return (
        math.isclose(slow.report["probe"], fast.report["probe"], rel_tol=1e-8)
        and slow.seconds >= 2.5 * fast.seconds
    )


def largest():
    """600 thousand unknowns must fit in 16 GB."""
    run = box(3, 26)
    return run.report["unknowns"] >= 600_000 and run.gigabytes < 16


def growth():
    """The exponents over a tenfold range of size."""
    for dim, sizes in ((2, (40, 72, 128)), (3, (7, 13, 17))):
        first, *_, last = (box(dim, segments) for segments in sizes)
        scale = math.log(last.report["unknowns"] / first.report["unknowns"])
        time, memory = (
            math.log(getattr(last, key) / getattr(first, key)) / scale
            for key in ("seconds", "gigabytes")
        )
        print(f"  {dim}D: time grows as unknowns^{time:.2f}, memory as unknowns^{memory:.2f}")
    return True


def orders():
    """The time to a fixed accuracy."""
    print(script("orders.py").printed)
    return True


def ranks():
    """The same 3D case on one to four ranks."""
    os.environ.update(OMPI_MCA_mpi_yield_when_idle="1")
    first, *others = (box(3, 13, "mumps", count) for count in (1, 2, 3, 4))
    print(
        "  time over that of one rank: "
        + ", ".join(f"{run.seconds / first.seconds:.2f}" for run in others)
    )
    return all(
        math.isclose(run.report["probe"], first.report["probe"], rel_tol=1e-8) for run in others
    )


STUDIES = {study.__name__: study for study in (solvers, largest, growth, orders, ranks)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(STUDIES):
        sys.exit(__doc__)
    verdicts = []
    for name in sys.argv[1:] or STUDIES:
        print(f"\n{name}: {STUDIES[name].__doc__}", flush=True)
        verdicts.append(STUDIES[name]())
    sys.exit(0 if all(verdicts) else 1)

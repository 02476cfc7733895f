"""How time and memory depend on the solver, the size and the order.

    python benchmarks/sizes.py [plane] [solvers] [largest] [growth] [orders]

All but "plane" and "orders" need MUMPS (scripts/install-petsc). It fails if a target is missed.
"""

import math
import sys

from processes import phases, script

STEPS = 40
# On unit cubes, Netgen jumps from 240 thousand unknowns to over 300 thousand.
DEPTH = 1.06


def box(dim, segments, solver="auto", depth=1):
    run = script("box.py", dim, segments, STEPS, solver, depth)
    report = run.report
    print(
        f"  {dim}D {report['unknowns']:8,} unknowns, {report['solver']:14} {run.seconds:6.1f} s, "
        f"{run.gigabytes:.2f} GB ({phases(report['phases'])})",
        flush=True,
    )
    return run


def faster(slow, fast):
    """The ratio of the times, or zero if the results differ."""
    ratio = slow.seconds / fast.seconds
    print(
        f"  {fast.report['solver']}: {ratio:.1f} times as fast, "
        f"in {fast.gigabytes / slow.gigabytes:.2f} of the memory"
    )
    return ratio * math.isclose(slow.report["probe"], fast.report["probe"], rel_tol=1e-8)


def plane():
    """The multifrontal solver must beat sparsecholesky on 420 thousand unknowns in 2D."""
    slow, fast = box(2, 128, "sparsecholesky"), box(2, 128)
    return faster(slow, fast) > 1


def solvers():
    """Nested dissection must be 2.5 times as fast as minimum degree on 250 thousand unknowns."""
    slow, fast, double = (
        box(3, 17, solver, depth=DEPTH) for solver in ("sparsecholesky", "mumps-single", "mumps")
    )
    agrees = faster(slow, double) > 0
    return faster(slow, fast) >= 2.5 and agrees and fast.report["unknowns"] >= 250_000


def largest():
    """600 thousand unknowns must fit in 16 GB."""
    run = box(3, 26, "mumps-single")
    return run.report["unknowns"] >= 600_000 and run.gigabytes < 16


def growth():
    """The exponents over a tenfold range of size."""
    for dim, sizes in ((2, (40, 72, 128)), (3, (6, 13, 17))):
        solver = "mumps-single" if dim == 3 else "auto"
        first, *_, last = (box(dim, segments, solver, depth=DEPTH) for segments in sizes)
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


STUDIES = {study.__name__: study for study in (plane, solvers, largest, growth, orders)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(STUDIES):
        sys.exit(__doc__)
    verdicts = []
    for name in sys.argv[1:] or STUDIES:
        print(f"\n{name}: {STUDIES[name].__doc__}", flush=True)
        verdicts.append(STUDIES[name]())
    sys.exit(0 if all(verdicts) else 1)

"""ngbiot and FreeFEM side by side, as whole processes, on the paper's manufactured solution.

    python benchmarks/freefem.py [long] [large] [--repeat N]

Needs Debian's freefem++, libfreefem++ and libopenblas0-pthread. Of N turns, three by default, the
medians count. It fails if the errors disagree or a target is missed.
"""

import argparse
import compileall
import re
import shutil
import sys
from pathlib import Path

from processes import HERE, measure, phases, script

# segments, steps, and the targets: the ratios of time and of memory
CASES = {"long": (32, 500, 6, None), "large": (128, 40, 4, 3)}


def freefem(segments, steps):
    plugin = Path("/usr/lib/freefem++/MUMPS_seq.so")
    if not shutil.which("FreeFem++-nw") or not plugin.exists():
        sys.exit("Install FreeFEM: apt-get install freefem++ libfreefem++ libopenblas0-pthread")
    command = ["FreeFem++-nw", "-v", 0, HERE / "stokes_biot.edp", "-n", segments, "-steps", steps]
    return measure(command, FF_LOADPATH=str(plugin.parent))


def median(runs):
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def compare(name, repeat):
    segments, steps, speed_target, memory_target = CASES[name]
    turns = [
        (
            freefem(segments, steps),
            script("stokes_biot.py", segments, steps),
            script("stokes_biot.py", segments, steps, "--wave"),
        )
        for _ in range(repeat)
    ]
    peer, ours, wave = map(median, zip(*turns, strict=True))
    counts, errors = re.search(r"^(triangles .*)\n(.*)", peer.printed, re.MULTILINE).groups()
    cpu = {key: float(value) for key, value in re.findall(r"(\w+)_s (\S+)", counts)}
    ratios = [
        mine / float(theirs)
        for mine, theirs in zip(ours.report["errors"], errors.split(), strict=True)
    ]
    speed, memory = peer.seconds / ours.seconds, peer.gigabytes / ours.gigabytes
    print(f"\n{name}: {segments} segments, {steps} steps")
    print(f"  FreeFEM {peer.seconds:6.1f} s {peer.gigabytes:5.2f} GB   CPU seconds: {phases(cpu)}")
    for label, run in (("ngbiot ", ours), ("  wave ", wave)):
        print(
            f"  {label} {run.seconds:6.1f} s {run.gigabytes:5.2f} GB   "
            f"{phases(run.report['phases'])}"
        )
    print(f"  cells: {counts.split()[1]} and {ours.report['cells']}")
    print("  errors, ngbiot / FreeFEM: " + " ".join(f"{ratio:.2f}" for ratio in ratios))
    print(f"  {speed:.1f} times as fast (target {speed_target}), in 1/{memory:.1f} of the memory")
    print(
        f"  a travelling wave takes {wave.seconds / ours.seconds:.1f} times as "
        "long as separable data"
    )
    # The error in time dominates the large case. That of the long one depends on the mesh, and
    # Netgen's cells are the more regular.
    low, high = (0.97, 1.03) if name == "large" else (0.2, 1.1)
    agree = all(low <= ratio <= high for ratio in ratios)
    if not agree:
        print(f"  THE ERRORS DISAGREE: their ratios must lie between {low} and {high}")
    return agree and speed >= speed_target and memory >= (memory_target or 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=" or ".join(CASES))
    parser.add_argument("--repeat", type=int, default=3)
    arguments = parser.parse_args()
    if not set(arguments.cases) <= set(CASES):
        parser.error(f"choose from {', '.join(CASES)}")
    # An installed package has its bytecode.
    compileall.compile_dir(HERE.parent, rx=re.compile(r"/\.\w"), quiet=2)
    verdicts = [compare(name, arguments.repeat) for name in arguments.cases or CASES]
    sys.exit(0 if all(verdicts) else 1)

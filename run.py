"""Set up ngbiot in .venv beside this file, and run something there. Needs only Python 3.11.

python3 run.py                    the example examples/bump.py
python3 run.py SCRIPT [ARGUMENT]  any other script
python3 run.py test [OPTION]      the tests; options go to pytest
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extra: str) -> None:
    """Install the checkout with an extra, unless that was done for this pyproject.toml."""
    stamp = HOME / f"installed-{extra}"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing ngbiot into {HOME}. This is done once.", flush=True)
    if not PYTHON.exists() or not list(PYTHON.parent.glob("pip*")):
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    command = [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]"]
    if subprocess.run(command, cwd=ROOT).returncode:
        sys.exit("The installation failed; pip's message is above.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"ngbiot needs Python 3.11 or later, not {sys.version.split()[0]}.")
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    if arguments[:1] == ["test"]:
        install("test")
        return subprocess.run(
            [PYTHON, "-m", "pytest", "-n", "auto", *arguments[1:]], cwd=ROOT
        ).returncode
    install("plot")
    return subprocess.run([PYTHON, *(arguments or [ROOT / "examples" / "bump.py"])]).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

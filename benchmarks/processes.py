"""Running and measuring whole processes."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent


@dataclass
class Measured:
    seconds: float
    gigabytes: float
    printed: str

    @property
    def report(self):
        """The JSON that a script printed last."""
        return json.loads(self.printed.splitlines()[-1])


def measure(command, **variables):
    start = time.perf_counter()
    with subprocess.Popen(
        [str(word) for word in command],
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, **variables},
    ) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed:\n{printed}")
    return Measured(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, printed)


def script(name, *arguments, launcher=(), **variables):
    return measure([*launcher, sys.executable, HERE / name, *arguments], **variables)


def phases(seconds):
    return ", ".join(f"{name} {value:.2f}" for name, value in seconds.items())

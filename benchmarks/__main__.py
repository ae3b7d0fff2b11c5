"""python -m benchmarks [NAME...]: each writes its table to benchmarks/results/NAME.md."""

import importlib
import sys

from .recording import write_result

ACOUSTICS = ("figure7", "backends", "assemblies", "scatter", "walls", "large_meshes", "head", "tuning")
NAMES = (
    "eim",
    *ACOUSTICS,
    "reading",
    "answers",
    "learning",
    "public",
    "reduction",
    "parameters",
    "solvers",
    "coupled",
    "modes",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        raise SystemExit(f"There is no benchmark {min(unknown)}. Choose from {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        write_result(name, importlib.import_module(f"benchmarks.{name}").run())

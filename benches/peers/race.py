"""Times pme beside GROMACS and OpenMM on 24,000 atoms of generated water, and plots time against measured error.

Run `install` first, and then this from the repository's root. Engines take turns, round after round, and each setting
is given its best round, since noise only slows a run.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from engines import Engine, Gromacs, OpenMM, Pme, Setting, Water

# Those near 1e-3, 1e-4 and 1e-6 were tuned on a protein in a box of the same size. The others fill in between.
GROMACS = [
    ("mixed", 6, 48, 4, 1e-3),
    ("mixed", 6, 64, 5, 1.19e-4),
    ("mixed", 7, 64, 5, 5e-5),
    ("mixed", 8, 72, 5, 1.05e-5),
    ("mixed", 9, 80, 5, 3e-6),
    ("mixed", 9, 80, 6, 1e-6),
    ("double", 9, 90, 8, 7.24e-8),
]
SETTINGS: dict[str, list[Setting]] = {
    "pme": [{"tol": tolerance} for tolerance in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)],
    "GROMACS": [dict(zip(("precision", "cutoff", "mesh", "order", "rtol"), row, strict=True)) for row in GROMACS],
    "OpenMM": [{"cutoff": 6, "mesh": 64, "alpha": 0.45362}, {"cutoff": 6, "mesh": 112, "alpha": 0.51936}],
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", type=Path, default=Path("docs/images/time-against-error.png"))
parser.add_argument("--rounds", type=int, default=6)
options = parser.parse_args()

with tempfile.TemporaryDirectory() as scratch:
    subprocess.run(["cargo", "build", "--release", "--bin", "pme", "--example", "generate"], check=True)
    subprocess.run(["target/release/examples/generate", scratch, "20"], check=True)
    water = Water(Path(scratch))
    engines: dict[str, Engine] = {
        "pme": Pme(water, Path("target/release/pme")),
        "GROMACS": Gromacs(water),
        "OpenMM": OpenMM(water),
    }
    exact = engines["pme"].forces({"method": "direct", "tol": 1e-10})
    runs = [(name, setting) for name, settings in SETTINGS.items() for setting in settings]
    errors = [np.linalg.norm(engines[name].forces(setting) - exact) / np.linalg.norm(exact) for name, setting in runs]
    rounds = [[engines[name].milliseconds(setting, 20) for name, setting in runs] for _ in range(options.rounds)]

results = list(zip(runs, errors, np.min(rounds, axis=0), strict=True))
for (name, setting), error, milliseconds in results:
    print(f"{name:8} error {error:.1e} {milliseconds:7.2f} ms   {setting}")

curves = {
    engine: sorted((error, milliseconds) for (name, _), error, milliseconds in results if name == engine)
    for engine in SETTINGS
}
# Our time at a peer's error lies between two of our own points.
for engine in ("GROMACS", "OpenMM"):
    for error, milliseconds in curves[engine]:
        own = np.exp(np.interp(np.log(error), *np.log(curves["pme"]).T))
        print(f"at an error of {error:.1e}, {own:6.2f} ms: {milliseconds / own:5.2f} times as fast as {engine}")

figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
for engine, marker in zip(SETTINGS, "os^", strict=True):
    axes.loglog(*zip(*curves[engine], strict=True), marker=marker, label=engine)
axes.invert_xaxis()
axes.set_yticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
axes.tick_params(which="minor", labelleft=False)
axes.set(
    xlabel="measured relative force error", ylabel="milliseconds for a step", title="24,000 atoms of water, one thread"
)
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(options.plot, dpi=110)

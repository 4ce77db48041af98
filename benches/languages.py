"""Times one step through Rust, C and Python: python benches/languages.py FILE.xyz FILE.pairs

Run it from the repository's root after `cargo build --release`, with pme-rs installed. The file needs its charges in
the fifth column. The C library is called through ctypes, which adds a few microseconds.
"""

import ctypes
import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pme_rs

STEPS, ROUNDS = 40, 25
xyz, pairs_file = sys.argv[1:]
table, pairs = np.loadtxt(xyz, skiprows=2, usecols=(1, 2, 3, 4)), np.loadtxt(pairs_file, ndmin=2)
positions, charges, forces = table[:, :3].copy(), table[:, 3].copy(), np.empty((len(table), 3))
cell = np.array(Path(xyz).read_text().split('Lattice="')[1].split('"')[0].split(), float).reshape(3, 3)
library = ctypes.CDLL(str(next(Path("target/release").glob("libpme_c.[sd][oy]*"))))


def call(name: str, *arguments: Any) -> None:
    if getattr(library, name)(*(value.ctypes if isinstance(value, np.ndarray) else value for value in arguments)):
        raise RuntimeError(f"{name} failed")


def c_step() -> Callable[[], None]:
    system, options, solver, atoms = (
        ctypes.c_void_p(),
        ctypes.c_void_p(),
        ctypes.c_void_p(),
        ctypes.c_size_t(len(charges)),
    )
    call("pme_system_new", ctypes.byref(system), atoms, positions, charges, cell, np.ones(3, bool))
    call("pme_system_set_pairs", system, ctypes.c_size_t(len(pairs)), pairs[:, :2].astype(np.int64), pairs[:, 2].copy())
    call("pme_options_new", ctypes.byref(options))
    for name, value in ((b"tolerance", 1e-4), (b"threads", 1)):
        call("pme_options_set_number", options, name, ctypes.c_double(value))
    call("pme_solver_new", ctypes.byref(solver), system, options)
    return partial(call, "pme_compute", solver, atoms, positions, charges, cell, 0, forces, None, None, None, None)


def timed(step: Callable[[], object]) -> float:
    step()
    start = time.perf_counter()
    for _ in range(STEPS):
        step()
    return 1000 * (time.perf_counter() - start) / STEPS


def rust() -> float:
    options = ["--pairs", pairs_file, "--tol", "1e-4", "--threads", "1", "--steps", str(STEPS), "--json"]
    return float(json.loads(subprocess.check_output(["target/release/pme", "bench", xyz, *options]))["step_ms"])


solver = pme_rs.Solver(positions, charges, cell, pairs=pairs, tol=1e-4, threads=1)
cases: dict[str, Callable[[], float]] = {
    "Rust": rust,
    "C": partial(timed, c_step()),
    "Python": partial(timed, partial(solver.step, positions, forces=forces)),
}
best = np.min([[case() for case in cases.values()] for _ in range(ROUNDS)], axis=0)
for language, milliseconds in zip(cases, best, strict=True):
    print(f"{language:8}{milliseconds:8.3f} ms {milliseconds / best[0] - 1:+8.1%}")

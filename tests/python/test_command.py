"""The command that the package brings, with files that ASE writes and reads."""

import json
import os
import pty
import select
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from pme_rs.ase import PME

COMMAND = Path(sys.executable).with_name("pme")
SALT = Path(__file__).parents[2] / "examples/salt.xyz"


def compute(*arguments):
    command = [COMMAND, "compute", "--units", "ev-angstrom", "--tol", "1e-10", "--json", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [json.loads(line) for line in lines]


@pytest.fixture
def atoms(salt):
    positions, charges, cell = salt
    atoms = Atoms(np.where(charges > 0, "Na", "Cl"), positions, charges=charges, cell=cell, pbc=True)
    atoms.calc = PME(tol=1e-10)
    return atoms


def test_a_refusal_has_its_exit_status():
    assert subprocess.run([COMMAND, "compute", "missing.xyz"], capture_output=True, check=False).returncode == 1


@pytest.mark.parametrize(
    "options",
    [
        {"format": "extxyz"},
        {"format": "lammps-data", "atom_style": "charge"},
        {"format": "lammps-data", "atom_style": "full", "masses": True, "velocities": True},
    ],
)
def test_files_that_ase_writes_give_its_energy(atoms, tmp_path, options):
    ase.io.write(tmp_path / "input", atoms.copy(), **options)
    [results] = compute(tmp_path / "input")
    assert results["energy"] == pytest.approx(atoms.get_potential_energy(), rel=1e-7)


def test_ase_reads_back_energy_forces_and_stress(atoms, tmp_path):
    slab = atoms.copy()
    slab.pbc, slab.calc = (True, True, False), PME(tol=1e-10)
    ase.io.write(tmp_path / "input.xyz", [atoms.copy(), slab.copy()])
    compute(tmp_path / "input.xyz", "--output", tmp_path / "output.xyz")
    for given, read in zip([atoms, slab], ase.io.read(tmp_path / "output.xyz", ":"), strict=True):
        assert (list(read.symbols), list(read.pbc)) == (list(given.symbols), list(given.pbc))
        assert read.get_potential_energy() == pytest.approx(given.get_potential_energy(), rel=1e-7)
        assert read.get_forces()[:2] == pytest.approx(calculate_numerical_forces(given, 1e-4, [0, 1]), abs=1e-4)
        assert read.get_stress() == pytest.approx(calculate_numerical_stress(given, 1e-4), abs=1e-6)


def test_a_long_job_shows_its_progress_on_a_terminal():
    screen, terminal = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": terminal}
    with subprocess.Popen([COMMAND, "compute", "-", "--json"], env={**os.environ, "TERM": "xterm"}, **pipes) as job:
        # The job lasts for as long as its input is held back.
        shown = b""
        while b"reading" not in shown and select.select([screen], [], [], 60)[0]:
            shown += os.read(screen, 1000)
        output, _ = job.communicate(SALT.read_bytes())
    os.close(screen)
    os.close(terminal)
    assert b"reading" in shown and json.loads(output)["energy"] < 0

"""Files that other programs write, and the conversions that the command's messages give."""

import gzip
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pme_rs
import pytest
from ase.build import bulk

ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def shell(folder, command, **keywords):
    return subprocess.run(command, shell=True, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, **keywords)


def energy(folder, arguments):
    done = shell(folder, f"pme compute {arguments} --tol 1e-9 --json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["energy"]


def convert(folder, name):
    """Runs the command that the refusal of this file gives."""
    command = re.search("`(.*)`", shell(folder, f"pme compute {name}").stderr)[1]
    assert command in (Path(__file__).parents[2] / "docs" / "files.md").read_text()
    shell(folder, command, check=True)


CHARGED = ["charge", "full", "amoeba", "dielectric", "dipole", "electron"]
OTHERS = "atomic angle bond bpm/sphere dpd edpd ellipsoid mdpd molecular peri rheo rheo/thermal sph sphere spin tri"
HYBRIDS = ["hybrid ellipsoid peri bond charge", "hybrid full dipole sphere", "hybrid spin electron"]


@pytest.mark.parametrize("style", [*CHARGED, *OTHERS.split(), "body nparticle 1 1", "template one", *HYBRIDS])
def test_each_atom_style_that_lammps_writes(tmp_path, style):
    has_charges = any(name in style.split() for name in CHARGED)
    has_own_masses = re.search("sphere|ellipsoid|peri|tri$|body", style)
    (tmp_path / "one").write_text("one atom\n\n1 atoms\n\nCoords\n\n1 0 0 0\n\nTypes\n\n1 1\n")
    # Two styles need reduced units, whose numbers are not converted.
    units, nanometres = ("lj", 1) if style in ("edpd", "mdpd") else ("metal", 0.1)
    script = f"""units {units}
        {"molecule one one" * ("template" in style)}
        atom_style {style}
        region box block 0 9 0 10 0 11
        create_box 2 box
        create_atoms 2 single 1.5 2 3
        create_atoms 1 single 4 2.5 5
        {"" if has_own_masses else "mass * 1"}
        {"set atom 1 charge 0.5" * has_charges}
        {"set atom 2 charge -1.5" * has_charges}
        {"set atom 1 dipole 0.1 0.2 0.3" * ("dipole" in style)}
        write_data system
    """
    shell(tmp_path, "lmp", input=script, check=True)
    dipoles = [[0.1, 0.2, 0.3], [0, 0, 0]] if "dipole" in style else None
    system = ([[1.5, 2, 3], [4, 2.5, 5]], [0.5, -1.5], np.diag([9, 10, 11]))
    expected = pme_rs.compute(*system, tol=1e-9, units="kj-mol-nm", dipoles=dipoles).energy / nanometres
    options = f"--atom-style '{style}'" * ("hybrid" in style) + " --charges 2=0.5,1=-1.5" * (not has_charges)
    assert energy(tmp_path, f"system --units kj-mol-nm {options}") == pytest.approx(expected, rel=1e-8)


def test_poscar_and_cif_files_of_ase(tmp_path):
    atoms = bulk("ZnO", "wurtzite", a=3.25, c=5.2, u=0.38)
    expected = pme_rs.compute(atoms.positions, np.where(atoms.numbers == 8, -2, 2), atoms.cell.array, tol=1e-9).energy
    for name, is_direct in (("POSCAR", True), ("CONTCAR", False)):
        ase.io.write(tmp_path / name, atoms, "vasp", direct=is_direct)
    (tmp_path / "packed.gz").write_bytes(gzip.compress((tmp_path / "POSCAR").read_bytes()))
    ase.io.write(tmp_path / "FILE.cif", atoms)
    convert(tmp_path, "FILE.cif")
    for name in ("POSCAR", "CONTCAR", "packed.gz", "FILE.xyz"):
        assert energy(tmp_path, f"{name} --charges Zn=2,O=-2") == pytest.approx(expected, rel=1e-7)


TOPOLOGY = """[ defaults ]
1 2 yes 0.5 0.5
[ atomtypes ]
CT 6 12.011 0 A 0.35 0.3
[ moleculetype ]
CHN 3
[ atoms ]
1 CT 1 CHN C1 1 0.4 12.011
2 CT 1 CHN C2 1 -0.3 12.011
3 CT 1 CHN C3 1 0.2 12.011
4 CT 1 CHN C4 1 -0.3 12.011
[ bonds ]
1 2 1 0.15 1000
2 3 1 0.15 1000
3 4 1 0.15 1000
[ pairs ]
1 4 1
[ angles ]
1 2 3 1 110 100
2 3 4 1 110 100
[ dihedrals ]
1 2 3 4 1 0 1 3
[ system ]
a chain
[ molecules ]
CHN 1
"""


def test_gromacs_files_are_converted_and_a_psf_file_of_parmed_agrees(tmp_path):
    parmed = pytest.importorskip("parmed")
    positions = np.array([[0.1, 0.1, 0.1], [0.25, 0.1, 0.1], [0.3, 0.24, 0.1], [0.44, 0.25, 0.16]])
    rows = [f"    1CHN     C{n}{n:5}{x:8.3f}{y:8.3f}{z:8.3f}\n" for n, (x, y, z) in enumerate(positions, 1)]
    (tmp_path / "conf.gro").write_text(f"a chain\n4\n{''.join(rows)} 2.0 2.1 2.2\n")
    (tmp_path / "topol.top").write_text(TOPOLOGY)
    pairs = [(i, j, 0.5 * (j - i == 3)) for j in range(4) for i in range(j)]
    expected = pme_rs.compute(positions, [0.4, -0.3, 0.2, -0.3], np.diag([2, 2.1, 2.2]), True, pairs, 1e-9, "kj-mol-nm")
    assert shell(tmp_path, "pme compute topol.top").stderr.count("parmed") == 2
    convert(tmp_path, "conf.gro")
    structure = parmed.load_file(str(tmp_path / "system.prmtop"), str(tmp_path / "system.rst7"))
    for name in ("system.psf", "system.pdb"):
        structure.save(str(tmp_path / name))
    for files in (
        "system.prmtop --coordinates system.rst7",
        "system.psf --coordinates system.pdb --special-bonds 0,0,0.5",
    ):
        assert energy(tmp_path, f"{files} --units kj-mol-nm") == pytest.approx(expected.energy, rel=1e-6)

"""Systems whose van der Waals terms OpenMM's loaders put into a CustomNonbondedForce. Their files are written here."""

import random
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import openmm
import parmed
from openmm import app, unit
from systems import DATA, Model

SETTINGS = {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.9 * unit.nanometer, "rigidWater": False}


def _salt_water() -> app.Modeller:
    # Modeller places the ions with Python's own generator.
    random.seed(1)
    modeller = app.Modeller(app.Topology(), [])
    field = app.ForceField("amber14/tip3p.xml")
    modeller.addSolvent(field, boxSize=openmm.Vec3(2.2, 2.2, 2.2), ionicStrength=2 * unit.molar)
    return modeller


def _model(system: openmm.System, positions: Any) -> Model:
    return Model(system, np.array(positions.value_in_unit(unit.nanometer)))


def _structure() -> Any:
    water = _salt_water()
    system = app.ForceField("amber14/tip3p.xml").createSystem(water.topology, **SETTINGS)
    return parmed.openmm.load_topology(water.topology, system, water.positions)


def _saved(structure: Any, name: str, load: Callable[[str], Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        structure.save(str(Path(folder, name)))
        return load(str(Path(folder, name)))


def force_field_file() -> Model:
    pdb = app.PDBFile(str(DATA / "test.pdb"))
    field = app.ForceField("charmm36.xml", "charmm36/water.xml")
    return _model(field.createSystem(pdb.topology, switchDistance=0.75, **SETTINGS), pdb.positions)


def prmtop(has_nbfix: bool, has_12_6_4: bool) -> Model:
    parm = parmed.amber.AmberParm.from_structure(_structure())
    if has_nbfix:
        parmed.tools.changeLJPair(parm, "@/Na", "@/Cl", 3.9, 0.08).execute()
    if has_12_6_4:
        table = np.array(parm.parm_data["LENNARD_JONES_BCOEF"])
        parm.add_flag("LENNARD_JONES_CCOEF", "5E16.8", data=list(0.1 * table * (np.arange(len(table)) % 2)))
    return _model(_saved(parm, "salt.prmtop", app.AmberPrmtopFile).createSystem(**SETTINGS), parm.positions)


def gromacs_topology() -> Model:
    structure = _structure()
    structure.combining_rule = "geometric"
    top = _saved(structure, "salt.top", lambda path: app.GromacsTopFile(path, structure.box_vectors))
    return _model(top.createSystem(**SETTINGS), structure.positions)


def psf() -> Model:
    structure = _structure()
    for atom in structure.atoms:
        atom.type = atom.element_name.upper()
    wells = {"O": (0.15, 1.77), "H": (0.05, 0.22), "NA": (0.05, 1.4), "CL": (0.15, 2.3)}
    masses = {atom.type: atom.mass for atom in structure.atoms}
    lines = ["* salt water", "*", "ATOMS", *(f"MASS -1 {name} {mass}" for name, mass in masses.items())]
    lines += ["BONDS", "O H 450 0.96", "ANGLES", "H O H 55 104.5", "NONBONDED"]
    lines += [f"{name} 0 {-depth} {radius}" for name, (depth, radius) in wells.items()]
    lines += ["NBFIX", "NA CL -0.08 3.7", "END"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "salt.prm").write_text("\n".join(lines) + "\n")
        parameters = app.CharmmParameterSet(str(Path(folder, "salt.prm")))
    file = _saved(structure, "salt.psf", app.CharmmPsfFile)
    file.setBox(*[2.2 * unit.nanometer] * 3)
    return _model(file.createSystem(parameters, switchDistance=0.75 * unit.nanometer, **SETTINGS), structure.positions)


def drude() -> Model:
    """Polarizable salt water, whose Lennard-Jones terms are a table of type pairs."""
    field, modeller = app.ForceField("charmm_polar_2023.xml"), _salt_water()
    modeller.addExtraParticles(field)
    made = _model(field.createSystem(modeller.topology, **SETTINGS), modeller.positions)
    made.positions += np.random.default_rng(1).normal(0, 0.003, made.positions.shape)
    return made


LOADERS: dict[str, Callable[[], Model]] = {
    "force field file": force_field_file,
    "prmtop with NBFIX": lambda: prmtop(True, False),
    "prmtop with 12-6-4": lambda: prmtop(False, True),
    "prmtop with both": lambda: prmtop(True, True),
    "GROMACS topology": gromacs_topology,
    "PSF": psf,
    "Drude model": drude,
}

"""Systems for the tests and the benchmark, from the structures and force fields that OpenMM ships."""

import copy
import functools
import itertools
import random
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from numpy.typing import NDArray
from openmm import app, unit

Array = NDArray[np.float64]
DATA = Path(app.__file__).parent / "data"
# The force group of the NonbondedForce. All other forces are in group 0.
NONBONDED = 1


@dataclass
class Model:
    system: openmm.System
    positions: Array

    @property
    def force(self) -> openmm.NonbondedForce:
        return next(force for force in self.system.getForces() if isinstance(force, openmm.NonbondedForce))

    def context(self, platform: str = "CPU", integrator: Any = None, **properties: str) -> openmm.Context:
        integrator = integrator or openmm.VerletIntegrator(0.001)
        context = openmm.Context(self.system, integrator, openmm.Platform.getPlatformByName(platform), properties)
        context.setPositions(self.positions)
        context.computeVirtualSites()
        return context

    def reference(self, tolerance: float = 1e-7) -> openmm.Context:
        """A copy on the Reference platform, converged."""
        tight = copy.deepcopy(self)
        tight.force.setEwaldErrorTolerance(tolerance)
        return tight.context("Reference")


def evaluate(context: openmm.Context, groups: int = 1 << NONBONDED) -> tuple[float, Array]:
    state = context.getState(getEnergy=True, getForces=True, groups=groups)
    forces = state.getForces(asNumpy=True).value_in_unit_system(unit.md_unit_system)
    return state.getPotentialEnergy().value_in_unit_system(unit.md_unit_system), np.array(forces)


def errors(found: tuple[float, Array], exact: tuple[float, Array]) -> tuple[float, float]:
    """The relative errors of the energy and of the forces."""
    return abs(found[0] / exact[0] - 1), float(np.linalg.norm(found[1] - exact[1]) / np.linalg.norm(exact[1]))


def add_soft_core(made: Model, solute: Collection[int]) -> openmm.CustomNonbondedForce:
    """Moves the Lennard-Jones terms of the solute to a custom force, whose parameter "coupling" is one at first."""
    plain, particles = made.force, range(made.system.getNumParticles())
    soft = openmm.CustomNonbondedForce(
        "4*coupling*sqrt(e1*e2)*(y^2 - y); y = 1/(0.5*(1 - coupling) + (2*r/(s1 + s2))^6)"
    )
    soft.setNonbondedMethod(soft.CutoffPeriodic)
    soft.setCutoffDistance(plain.getCutoffDistance())
    soft.setUseLongRangeCorrection(True)
    soft.addGlobalParameter("coupling", 1)
    for name in "se":
        soft.addPerParticleParameter(name)
    for particle in particles:
        soft.addParticle(plain.getParticleParameters(particle)[1:])
    for exception in range(plain.getNumExceptions()):
        soft.addExclusion(*plain.getExceptionParameters(exception)[:2])
    for particle in solute:
        plain.setParticleParameters(particle, plain.getParticleParameters(particle)[0], 1, 0)
    if len(solute) < len(particles):
        soft.addInteractionGroup(particles, solute)
    made.system.addForce(soft)
    return soft


def model(name: str) -> Model:
    """A copy that the caller may change."""
    return copy.deepcopy(_built(name))


@functools.cache
def _built(name: str) -> Model:
    made = BUILDERS[name]()
    made.force.setForceGroup(NONBONDED)
    return made


def _parameterised(structure: Any, *files: str) -> Model:
    settings = {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.9, "constraints": app.HBonds}
    system = app.ForceField(*files).createSystem(structure.topology, **settings)
    return Model(system, np.array(structure.positions.value_in_unit(unit.nanometer)))


def _from_file(name: str, *files: str) -> Model:
    return _parameterised(app.PDBFile(str(DATA / name)), *files)


def _brine(**box: Any) -> Model:
    # Modeller places the ions with Python's own generator.
    random.seed(1)
    modeller = app.Modeller(app.Topology(), [])
    modeller.addSolvent(app.ForceField("amber14/tip3p.xml"), ionicStrength=2 * unit.molar, **box)
    return _parameterised(modeller, "amber14/tip3p.xml")


def _rock_salt() -> Model:
    """1000 ions, displaced as at room temperature."""
    topology, sites = app.Topology(), np.array(list(itertools.product(range(10), repeat=3)))
    chain = topology.addChain()
    for site in sites:
        element = app.element.chlorine if site.sum() % 2 else app.element.sodium
        topology.addAtom(element.symbol, element, topology.addResidue(element.symbol.upper(), chain))
    topology.setUnitCellDimensions([2.86] * 3)
    positions = 0.286 * sites + np.random.default_rng(1).normal(0, 0.013, sites.shape)
    return _parameterised(app.Modeller(topology, positions * unit.nanometer), "amber14/tip3p.xml")


BUILDERS = {
    "protein": lambda: _from_file("test.pdb", "amber14-all.xml", "amber14/tip3p.xml"),
    "membrane": lambda: _from_file("DLPE.pdb", "charmm36.xml", "charmm36/water.xml"),
    "water": lambda: _from_file("tip3p.pdb", "tip3p.xml"),
    "four-site water": lambda: _from_file("tip4pew.pdb", "tip4pew.xml"),
    "Drude water": lambda: _from_file("swm4ndp.pdb", "swm4ndp.xml"),
    "brine": lambda: _brine(boxSize=openmm.Vec3(2.2, 2.2, 2.2)),
    "triclinic brine": lambda: _brine(
        boxVectors=[openmm.Vec3(2.7, 0, 0), openmm.Vec3(0, 2.7, 0), openmm.Vec3(1.3, 1.3, 1.95)]
    ),
    "rock salt": _rock_salt,
}

"""Switching the plugin on and off, what it leaves to OpenMM, and bad input."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import openmm
import pme_openmm
import pytest
from openmm import NonbondedForce, app
from systems import DATA, errors, evaluate, model


def run_script(script):
    return subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, capture_output=True, text=True)


def test_nothing_changes_until_it_is_enabled():
    energy = "print(systems.evaluate(systems.model('water').context(Threads='1'))[0])"
    steps = ["import systems", "import pme_openmm", "pme_openmm.enable()", "pme_openmm.disable()"]
    stock, imported, enabled, disabled = map(
        float, run_script("".join(f"{step}; {energy}\n" for step in steps)).stdout.split()
    )
    assert imported == pytest.approx(stock, rel=1e-7) == disabled
    assert enabled != pytest.approx(stock, rel=1e-6)


def test_another_version_of_openmm_is_refused():
    result = run_script("import openmm, pme_openmm; openmm.version.full_version = '99.0'; pme_openmm.enable()")
    assert result.returncode == 1
    assert "but this is OpenMM 99.0" in result.stderr


@pytest.mark.parametrize("tol", [0, 1, float("nan")])
def test_a_bad_tolerance_is_refused(tol):
    with pytest.raises(ValueError, match="outside the range"):
        pme_openmm.enable(tol=tol)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda made: made.force.setNonbondedMethod(NonbondedForce.CutoffPeriodic), "method"),
        (lambda made: made.force.setNonbondedMethod(NonbondedForce.NoCutoff), "method"),
        (lambda made: made.force.setReciprocalSpaceForceGroup(3), "force group"),
        (lambda made: made.force.setIncludeDirectSpace(False), "direct space"),
        (lambda made: made.force.setPMEParameters(3.0, 24, 24, 24), "PME parameters"),
    ],
)
def test_what_is_not_covered_runs_on_the_stock_kernel_with_one_warning(change, reason):
    made = model("brine")
    change(made)
    with pytest.warns(pme_openmm.FallbackWarning, match=reason) as caught:
        context = made.context()
        made.force.setParticleParameters(0, -0.5, 0.3, 0.5)
        made.force.updateParametersInContext(context)
        found = [evaluate(context, groups) for groups in (2, -1)]
    assert len(caught) == 1
    reference = made.context("Reference")
    for ours, groups in zip(found, (2, -1), strict=True):
        assert max(errors(ours, evaluate(reference, groups))) < 1e-4


def test_the_warning_can_be_made_an_error():
    made = model("brine")
    made.force.setIncludeDirectSpace(False)
    with warnings.catch_warnings(), pytest.raises(openmm.OpenMMException, match=r"FallbackWarning.*direct space"):
        warnings.simplefilter("error", pme_openmm.FallbackWarning)
        made.context()


@pytest.mark.parametrize("files", [None, ("amber14-all.xml", "amber14/tip3p.xml")])
def test_modeller_adds_hydrogens_without_a_warning(files):
    pdb = app.PDBFile(str(DATA / "test.pdb"))
    modeller = app.Modeller(pdb.topology, pdb.positions)
    modeller.deleteWater()
    atoms = modeller.topology.getNumAtoms()
    modeller.delete([atom for atom in modeller.topology.atoms() if atom.name == "HA"])
    modeller.addHydrogens(files and app.ForceField(*files), platform=openmm.Platform.getPlatformByName("CPU"))
    assert modeller.topology.getNumAtoms() == atoms


def test_a_ring_polymer_barostat_stays_on_the_stock_kernel():
    made = model("rock salt")
    made.system.addForce(openmm.RPMDMonteCarloBarostat(1))
    with pytest.warns(pme_openmm.FallbackWarning, match="RPMD"):
        made.context(integrator=openmm.RPMDIntegrator(4, 300, 1, 0.0005))


def test_the_reported_pme_parameters_are_those_of_the_reference_platform():
    made = model("brine")
    made.force.setNonbondedMethod(NonbondedForce.LJPME)
    for read in (made.force.getPMEParametersInContext, made.force.getLJPMEParametersInContext):
        assert read(made.context()) == read(made.context("Reference"))


@pytest.mark.skipif(sys.platform != "linux", reason="it counts the threads in /proc")
def test_the_threads_property_is_followed():
    for count, own in [("1", 0), ("3", 3)]:
        context, before = model("water").context(Threads=count), set(os.listdir("/proc/self/task"))
        evaluate(context)
        assert len(set(os.listdir("/proc/self/task")) - before) == own


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.nan, "Particle coordinate is NaN"),
        (np.inf, "Particle coordinate is NaN"),
        (1e20, "atom 3"),
        (None, "coincide"),
    ],
)
def test_bad_coordinates_raise_and_the_context_stays_usable(value, cause):
    made = model("water")
    context, bad = made.context(), made.positions.copy()
    bad[3] = bad[0] if value is None else value
    for _ in range(2):
        context.setPositions(bad)
        with pytest.raises(openmm.OpenMMException, match=cause):
            evaluate(context)
        context.setPositions(made.positions)
        assert max(errors(evaluate(context), evaluate(made.context()))) < 1e-6


def test_a_simulation_that_blows_up_raises():
    context = model("brine").context(integrator=openmm.VerletIntegrator(0.5))
    with pytest.raises(openmm.OpenMMException, match="Particle coordinate is NaN"):
        context.getIntegrator().step(200)


@pytest.mark.parametrize("gap", [1e-4, 0.005, 0.02])
def test_a_clash_of_flexible_molecules_blows_up_in_the_words_of_openmm(gap):
    pdb = app.PDBFile(str(DATA / "tip3p.pdb"))
    made = model("water")
    made.system = app.ForceField("tip3p.xml").createSystem(pdb.topology, app.PME, 0.9, rigidWater=False)
    made.positions[3:6] = made.positions[:3] + gap
    context = made.context(integrator=openmm.LangevinMiddleIntegrator(300, 1, 0.002))
    with pytest.raises(openmm.OpenMMException, match="Particle coordinate is NaN"):
        context.getIntegrator().step(200)


def test_a_box_below_twice_the_cutoff_raises():
    context = model("water").context()
    context.setPeriodicBoxVectors(*1.7 * np.eye(3))
    with pytest.raises(openmm.OpenMMException, match="less than twice the nonbonded cutoff"):
        evaluate(context)

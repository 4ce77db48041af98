"""Energy and forces against the Reference platform."""

import numpy as np
import openmm
import pme_openmm
import pytest
from openmm import NonbondedForce
from systems import BUILDERS, NONBONDED, errors, evaluate, model

# OpenMM's CPU kernel is off by 7e-4 at the default tolerance, so it cannot pass in place of pme.
TIGHT = 2e-6


def assert_agree(context, reference, groups=1 << NONBONDED):
    (energy, forces), (exact_energy, exact_forces) = evaluate(context, groups), evaluate(reference, groups)
    assert np.linalg.norm(forces - exact_forces) < TIGHT * np.linalg.norm(exact_forces)
    # Each atom has about 10 kJ/mol, which may cancel in the sum.
    assert energy == pytest.approx(exact_energy, abs=10 * TIGHT * len(forces))


def both(made, tolerance=1e-7):
    pme_openmm.enable(tol=1e-8)
    return made.context(), made.reference(tolerance)


@pytest.mark.parametrize("name", BUILDERS)
def test_each_system_converges_and_is_by_default_no_worse_than_stock(name):
    made = model(name)
    context, reference = both(made, 5e-7 if name == "membrane" else 1e-7)
    assert_agree(context, reference)
    exact = evaluate(context)
    for tolerance in (5e-3, 5e-4, 1e-5):
        made.force.setEwaldErrorTolerance(tolerance)
        pme_openmm.disable()
        stock = errors(evaluate(made.context()), exact)[1]
        pme_openmm.enable()
        assert errors(evaluate(made.context()), exact)[1] < stock


def test_the_other_forces_of_a_membrane_are_unchanged():
    made = model("membrane")
    next(force for force in made.system.getForces() if isinstance(force, openmm.CustomNonbondedForce)).setForceGroup(2)
    ours = evaluate(made.context(), groups=1)
    pme_openmm.disable()
    assert max(errors(ours, evaluate(made.context(), groups=1))) < 1e-6


@pytest.mark.parametrize("name", ["protein", "triclinic brine"])
@pytest.mark.parametrize(("start", "corrected"), [(0.75, True), (0.0, False), (None, False)])
def test_switching_and_the_dispersion_correction(name, start, corrected):
    made = model(name)
    made.force.setUseDispersionCorrection(corrected)
    made.force.setUseSwitchingFunction(start is not None)
    made.force.setSwitchingDistance(start or 0.0)
    assert_agree(*both(made))


def test_ewald():
    made = model("brine")
    made.force.setNonbondedMethod(NonbondedForce.Ewald)
    assert_agree(*both(made))


@pytest.mark.parametrize("name", ["protein", "triclinic brine"])
def test_ljpme_which_ignores_the_switch(name):
    made = model(name)
    made.force.setNonbondedMethod(NonbondedForce.LJPME)
    made.force.setUseSwitchingFunction(True)
    made.force.setSwitchingDistance(0.7)
    assert_agree(*both(made))


def test_a_net_charge():
    made = model("water")
    made.force.setParticleParameters(0, 4.0, 0.3, 0.5)
    assert_agree(*both(made))


@pytest.mark.parametrize("method", [NonbondedForce.PME, NonbondedForce.LJPME])
@pytest.mark.parametrize("periodic", [False, True])
def test_exceptions_across_the_box(method, periodic):
    """Molecules are broken by the box. Unless exceptions are periodic, the result depends on OpenMM's own split."""
    made = model("triclinic brine")
    box = np.array([vector._value for vector in made.system.getDefaultPeriodicBoxVectors()])
    made.positions -= np.floor(made.positions @ np.linalg.inv(box)) @ box
    for first in range(0, 300, 3):
        made.force.addException(first, len(made.positions) - 1 - first, 0.1, 0.25, 0.4)
    made.force.setNonbondedMethod(method)
    made.force.setExceptionsUsePeriodicBoundaryConditions(periodic)
    made.force.setEwaldErrorTolerance(1e-7)
    assert_agree(*both(made))


def test_parameter_offsets():
    made = model("brine")
    force, ion = made.force, len(made.positions) - 1
    force.addGlobalParameter("charging", 0.3)
    force.addGlobalParameter("growth", 0.5)
    force.addParticleParameterOffset("charging", ion, 0.7, 0, 0)
    force.addParticleParameterOffset("growth", ion, 0.1, -0.05, 0.3)
    force.addParticleParameterOffset("growth", 1, 0, -0.9, 0)
    force.addExceptionParameterOffset("growth", 0, 0.2, -0.9, 0.5)
    contexts = both(made)
    for name, value in [("charging", 0.3), ("charging", 1.0), ("growth", 1.0), ("growth", 0.0)]:
        for context in contexts:
            context.setParameter(name, value)
        assert_agree(*contexts)


def test_updated_parameters():
    made = model("protein")
    context = both(made)[0]
    evaluate(context)
    for particle in range(0, 400):
        charge, sigma, epsilon = made.force.getParticleParameters(particle)
        made.force.setParticleParameters(particle, 0.5 * charge, 0.9 * sigma, epsilon * (particle % 3))
    for exception in range(0, made.force.getNumExceptions(), 7):
        first, second, *_ = made.force.getExceptionParameters(exception)
        made.force.setExceptionParameters(exception, first, second, 0.05, 0.1, 0.2)
    made.force.updateParametersInContext(context)
    assert_agree(context, made.reference())

    made.force.setExceptionParameters(0, 0, 500, 0, 1, 0)
    with pytest.raises(openmm.OpenMMException, match="exceptions has changed"):
        made.force.updateParametersInContext(context)


def test_charges_that_appear_later():
    made, charged = model("water"), model("water")
    for particle in range(len(made.positions)):
        made.force.setParticleParameters(particle, 0, *made.force.getParticleParameters(particle)[1:])
    context, reference = both(made)
    assert_agree(context, reference)
    for particle in range(len(made.positions)):
        made.force.setParticleParameters(particle, *charged.force.getParticleParameters(particle))
    made.force.updateParametersInContext(context)
    assert_agree(context, charged.reference())


def test_two_forces_in_their_own_groups():
    made, second = model("water"), model("water")
    pme_openmm.enable(tol=1e-8)
    made.force.setEwaldErrorTolerance(1e-7)
    extra = openmm.XmlSerializer.clone(second.force)
    extra.setEwaldErrorTolerance(1e-7)
    extra.setForceGroup(2)
    extra.setReciprocalSpaceForceGroup(2)
    extra.setCutoffDistance(1.2)
    made.system.addForce(extra)
    context, reference = both(made)
    for groups in (2, 4, 6):
        assert_agree(context, reference, groups)
    assert evaluate(context, groups=1)[0] == pytest.approx(evaluate(reference, groups=1)[0])


def test_a_force_inside_a_collective_variable():
    made = model("water")
    made.force.setEwaldErrorTolerance(1e-7)
    outer = openmm.CustomCVForce("inner^2 / 1e5")
    outer.addCollectiveVariable("inner", openmm.XmlSerializer.clone(made.force))
    outer.setForceGroup(2)
    made.system.addForce(outer)
    assert_agree(*both(made), groups=4)


# The Reference platform misses pairs in some triclinic boxes, where its energy changes with a translation.
@pytest.mark.parametrize(("name", "factors"), [("triclinic brine", [0.98] * 3), ("brine", [1.05, 0.99, 0.97])])
def test_a_box_that_changes(name, factors):
    made = model(name)
    contexts = both(made)
    box = np.array([vector._value for vector in made.system.getDefaultPeriodicBoxVectors()])
    for stretch in (np.ones(3), factors):
        for context in contexts:
            context.setPeriodicBoxVectors(*box * stretch)
            context.setPositions(made.positions * stretch)
        assert_agree(*contexts)


@pytest.mark.parametrize("left", [None, -0.01])
def test_offsets_may_cancel_a_parameter_but_not_exceed_it(left):
    made = model("water")
    made.force.setParticleParameters(0, -0.834, 0.3, 0.3)
    for name, step in (("a", -0.1), ("b", -0.2 + (left or 0))):
        made.force.addGlobalParameter(name, 1)
        made.force.addParticleParameterOffset(name, 0, 0, step, step)
    if left:
        with pytest.raises(openmm.OpenMMException, match=r"^NonbondedForce.*sigma: that of atom 0"):
            evaluate(made.context())
    else:
        found = evaluate(made.context())
        made.force.setParticleParameters(0, -0.834, 0.1 + 0.2, 0.1 + 0.2)
        assert max(errors(found, evaluate(made.reference()))) < 2.5e-4

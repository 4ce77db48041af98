"""CustomNonbondedForce against the Reference platform."""

import copy

import numpy as np
import openmm
import pme_openmm
import pytest
from loaded import LOADERS
from openmm import CustomNonbondedForce
from systems import Model, model

# The group of the custom forces.
CUSTOM = 5
WELL = "4*e*((s/r)^12 - (s/r)^6); s = (s1 + s2)/2; e = sqrt(e1*e2)"
SOFT_CORE = "4*sqrt(e1*e2)*c*(y^2 - y); y = 1/(0.5*(1 - c) + (2*r/(s1 + s2))^6)"


def results(context):
    state = context.getState(getEnergy=True, getForces=True, getParameterDerivatives=True, groups={CUSTOM})
    derivatives = dict(state.getEnergyParameterDerivatives())
    return state.getForces(asNumpy=True)._value, [state.getPotentialEnergy()._value, *derivatives.values()]


def assert_agree(ours, reference, tolerance=2e-5):
    (forces, energies), (expected_forces, expected_energies) = results(ours), results(reference)
    assert np.linalg.norm(forces - expected_forces) <= tolerance * np.linalg.norm(expected_forces)
    # OpenMM's own long-range correction is converged to 1e-5.
    assert energies == pytest.approx(expected_energies, rel=max(tolerance, 1e-5), abs=1e-9)


def custom(expression, name="brine", method=CustomNonbondedForce.CutoffPeriodic, **global_values):
    """The model with this force alone. Each particle has its charge q, its s and e, and a type t from 0 to 2."""
    made, force = model(name), CustomNonbondedForce(expression)
    system, plain = openmm.System(), made.force
    system.setDefaultPeriodicBoxVectors(*made.system.getDefaultPeriodicBoxVectors())
    for parameter in "qset":
        force.addPerParticleParameter(parameter)
    for particle in range(plain.getNumParticles()):
        charge, sigma, epsilon = (value._value for value in plain.getParticleParameters(particle))
        force.addParticle([charge, sigma if epsilon else 0.1, epsilon, particle % 3])
        system.addParticle(made.system.getParticleMass(particle))
    for exception in range(plain.getNumExceptions()):
        force.addExclusion(*plain.getExceptionParameters(exception)[:2])
    for parameter, value in global_values.items():
        force.addGlobalParameter(parameter, value)
    force.setNonbondedMethod(method)
    force.setCutoffDistance(0.9)
    force.setForceGroup(CUSTOM)
    system.addForce(force)
    return Model(system, made.positions), force


def both(made):
    return made.context(), made.context("Reference")


def with_switch_and_correction(force):
    force.setUseSwitchingFunction(True)
    force.setSwitchingDistance(0.7)
    force.setUseLongRangeCorrection(True)


@pytest.mark.parametrize("loader", LOADERS)
def test_the_systems_of_each_loader(loader):
    made = LOADERS[loader]()
    forces = [force for force in made.system.getForces() if isinstance(force, CustomNonbondedForce)]
    assert forces
    for force in forces:
        force.setForceGroup(CUSTOM)
    assert_agree(*both(made))


@pytest.mark.parametrize("tol", [None, 1e-9])
@pytest.mark.parametrize("is_corrected", [False, True])
@pytest.mark.parametrize(
    "expression",
    [
        WELL,
        "sqrt(e1*e2)*(4e4*exp(-r/0.03) - 0.004/r^6)",
        "step(0.41 - r)*e1*e2*((0.3/r)^12 - (0.3/r)^6)",
        "select(step(r - 0.6), 0, 30*(0.6 - r)^2)*(1 + t1*t2) - e1*e2*r^-4.5/100",
        "-138.9*q1*q2*erfc(3*r)/r",
    ],
)
def test_expressions(expression, is_corrected, tol):
    made, force = custom(expression)
    if is_corrected:
        with_switch_and_correction(force)
    pme_openmm.enable(tol=tol)
    assert_agree(*both(made), tol or 1e-4)


@pytest.mark.parametrize(
    ("name", "method"),
    [("triclinic brine", CustomNonbondedForce.CutoffPeriodic), ("brine", CustomNonbondedForce.CutoffNonPeriodic)],
)
def test_other_cells(name, method):
    made, force = custom(WELL, name, method)
    with_switch_and_correction(force)
    assert_agree(*both(made))


@pytest.mark.parametrize("has_groups", [False, True])
def test_a_parameter_that_is_a_factor_may_differ_for_every_particle(has_groups):
    made, force = custom("-(q1*(1 + t1 + t2)*q2/r^5 + 0.3*q2*q1*exp(-9*r))", "water")
    for particle, charge in enumerate(np.random.default_rng(1).uniform(-0.5, 1, force.getNumParticles())):
        force.setParticleParameters(particle, [charge, 1, 1, particle % 3])
    force.setUseLongRangeCorrection(has_groups)
    if has_groups:
        force.addInteractionGroup(range(60), range(30, 200))
    assert_agree(*both(made))


def test_charges_and_wells_in_one_expression_give_many_classes():
    assert_agree(*both(custom(f"138.9*q1*q2*(1/r + r^2/1.458 - 1.5/0.9) + {WELL}", "protein")[0]))


def test_tabulated_functions_and_their_updates():
    made, force = custom("weight(t1, t2)*shape(r) + size(t1)*size(t2)*bump(r, t1 + t2)")
    grid = np.linspace(0.1, 1, 90)
    weights = openmm.Discrete2DFunction(3, 3, np.add.outer(range(3), range(3)).ravel().tolist())
    shape = openmm.Continuous1DFunction(grid**-2, 0.1, 1)
    bump = openmm.Continuous2DFunction(90, 5, np.outer(range(5), np.cos(6 * grid)).ravel(), 0.1, 1, 0, 4)
    for name, function in {
        "weight": weights,
        "shape": shape,
        "size": openmm.Discrete1DFunction([1, 0, 2]),
        "bump": bump,
    }.items():
        force.addTabulatedFunction(name, function)
    contexts = both(made)
    assert_agree(*contexts, 1e-4)
    force.getTabulatedFunction(1).setFunctionParameters(np.exp(-4 * grid), 0.1, 1)
    for context in contexts:
        force.updateParametersInContext(context)
    assert_agree(*contexts, 1e-4)


def test_computed_values_follow_their_global_parameters():
    made, force = custom("4*depth1*depth2*((0.3/r)^12 - (0.3/r)^6)", c=0.5)
    force.addComputedValue("depth", "sqrt(e)*select(step(abs(q) - 0.9), c, 1)")
    with_switch_and_correction(force)
    contexts = both(made)
    for value in (0.5, 0, 0.9):
        for context in contexts:
            context.setParameter("c", value)
        assert_agree(*contexts)


def test_interaction_groups_that_overlap_and_tell_their_sets_apart():
    made, force = custom(f"(1 + t1)*{WELL}")
    count = force.getNumParticles()
    force.addInteractionGroup(range(40), range(40, count))
    force.addInteractionGroup(range(100, 400), range(20, 70))
    force.addInteractionGroup([], [1])
    assert_agree(*both(made))

    made, force = custom(WELL)
    with_switch_and_correction(force)
    force.addInteractionGroup(range(300), range(150, 600))
    force.addInteractionGroup(range(200, 250), range(200, 250))
    assert_agree(*both(made))


@pytest.mark.parametrize("solute", [range(9), range(600), None])
def test_a_coupling_that_moves_rests_and_moves_again(solute):
    """A small solute is evaluated pair by pair until it has rested, and a whole system is fitted for each value."""
    made, force = custom(f"k*{SOFT_CORE}", c=0, k=1)
    with_switch_and_correction(force)
    for parameter in "ck":
        force.addEnergyParameterDerivative(parameter)
    if solute:
        force.addInteractionGroup(solute, range(len(solute), force.getNumParticles()))
    contexts = both(made)
    for parameter, value, rests in [
        ("c", 0, 0),
        ("c", 0.2, 0),
        ("c", 0.6, 60),
        ("c", 1, 0),
        ("k", 2, 0),
        ("c", 0.1, 1),
    ]:
        for context in contexts:
            context.setParameter(parameter, value)
        for _ in range(rests):
            results(contexts[0])
        assert_agree(*contexts)


def test_an_integrator_reads_the_derivative():
    made, force = custom(SOFT_CORE, c=0.4)
    force.addEnergyParameterDerivative("c")
    integrator = openmm.CustomIntegrator(0)
    integrator.addGlobalVariable("slope", 0)
    integrator.addComputeGlobal("slope", "deriv(energy, c)")
    context = made.context(integrator=integrator)
    integrator.step(1)
    assert integrator.getGlobalVariable(0) == pytest.approx(results(made.context("Reference"))[1][1], rel=2e-5)
    other_groups = context.getState(getEnergy=True, getParameterDerivatives=True, groups={0})
    assert (
        other_groups.getPotentialEnergy()._value == dict(other_groups.getEnergyParameterDerivatives()).get("c", 0) == 0
    )


def test_an_update_changes_the_particles_and_nothing_else():
    made, force = custom(WELL)
    with_switch_and_correction(force)
    contexts = both(made)
    for context in contexts:
        results(context)
    for particle in range(0, 300, 7):
        force.setParticleParameters(particle, [0, 0.1 + 1e-4 * particle, 0.3, 0])
    for context in contexts:
        force.updateParametersInContext(context)
    force.setCutoffDistance(0.8)
    force.updateParametersInContext(contexts[0])
    assert_agree(*contexts)
    force.addParticle([0, 0, 0, 0])
    with pytest.raises(openmm.OpenMMException, match="number of particles"):
        force.updateParametersInContext(contexts[0])


def test_a_law_that_stops_being_fit_for_a_table_is_still_right():
    made, _ = custom("e1*e2*(1/r + c*sin(3000*r))", c=0)
    contexts = both(made)
    for value in (1e-3, 1e-4, 0):
        for context in contexts:
            context.setParameter("c", value)
        assert_agree(*contexts)


def give_each_particle_its_own_well(force):
    for particle in range(force.getNumParticles()):
        force.setParticleParameters(particle, [0, 0.1 + 1e-5 * particle, 0.3, 0])


@pytest.mark.parametrize(
    ("expression", "name", "change", "reason"),
    [
        (WELL, "brine", lambda force: force.setNonbondedMethod(force.NoCutoff), "no cutoff"),
        (WELL, "water", give_each_particle_its_own_well, "2685 different sets of parameters"),
        (WELL, "brine", give_each_particle_its_own_well, "too rare to be fitted"),
        ("e1*e2*(1/r + 1e-3*sin(3000*r))", "brine", lambda _: None, "noisy or has many kinks between r = "),
    ],
)
def test_what_cannot_be_taken_over_has_one_warning_with_its_cause_and_cost(expression, name, change, reason):
    made, force = custom(expression, name)
    change(force)
    with pytest.warns(pme_openmm.FallbackWarning, match=f"{reason}.*times as long") as caught:
        contexts = both(made)
        force.updateParametersInContext(contexts[0])
        assert_agree(*contexts, 2e-3)
    assert [warning.filename for warning in caught] == [Model.context.__code__.co_filename]


def test_an_update_may_hand_the_force_back():
    made, force = custom(WELL, "water")
    contexts = both(made)
    results(contexts[0])
    give_each_particle_its_own_well(force)
    with pytest.warns(pme_openmm.FallbackWarning, match="different sets of parameters"):
        for context in contexts:
            force.updateParametersInContext(context)
    assert_agree(*contexts)


def test_an_update_that_openmm_cannot_take_over_either_asks_for_a_new_start():
    made, force = custom(WELL, "water")
    made.system.addForce(shorter := copy.deepcopy(force))
    shorter.setCutoffDistance(0.5)
    give_each_particle_its_own_well(shorter)
    with pytest.warns(pme_openmm.FallbackWarning):
        context = made.context()
        give_each_particle_its_own_well(force)
        for call in (force.updateParametersInContext, results):
            with pytest.raises(openmm.OpenMMException, match="reinitialize"):
                call(context)
        context.reinitialize(preserveState=True)
    assert_agree(context, made.context("Reference"))


@pytest.mark.parametrize(
    ("expression", "cause"),
    [("x1*r", "Unknown variable"), ("r +* 2", "Parse error"), ("1/r^2", "Long range correction did not converge")],
)
def test_bad_expressions_raise_as_in_openmm(expression, cause):
    made, force = custom(expression)
    force.setUseLongRangeCorrection(True)
    with pytest.raises(Exception, match=cause):
        results(made.context())


def test_a_blow_up_and_a_small_box_raise_and_the_context_stays_usable():
    made, _ = custom(WELL, "water")
    context, bad = made.context(), made.positions.copy()
    bad[3] = bad[0]
    context.setPositions(bad)
    with pytest.raises(openmm.OpenMMException, match=r"Particle coordinate is NaN.*atoms 0 and 3 coincide"):
        results(context)
    context.setPositions(made.positions)
    assert_agree(context, made.context("Reference"))
    context.setPeriodicBoxVectors(*1.7 * np.eye(3))
    with pytest.raises(openmm.OpenMMException, match="less than twice the nonbonded cutoff"):
        results(context)


def test_dynamics_at_constant_pressure_with_the_same_bits_on_any_threads():
    made = LOADERS["PSF"]()
    next(force for force in made.system.getForces() if isinstance(force, CustomNonbondedForce)).setForceGroup(CUSTOM)
    one, three = (results(made.context(Threads=count)) for count in "13")
    assert np.array_equal(one[0], three[0]) and one[1] == three[1]
    made.system.addForce(openmm.MonteCarloBarostat(1, 300, 5))
    context, reference = (
        made.context(integrator=openmm.LangevinMiddleIntegrator(300, 5, 0.0005)),
        made.context("Reference"),
    )
    openmm.LocalEnergyMinimizer.minimize(context, 100, 30)
    context.getIntegrator().step(300)
    state = context.getState(getPositions=True)
    reference.setPeriodicBoxVectors(*state.getPeriodicBoxVectors())
    reference.setPositions(state.getPositions())
    assert_agree(context, reference)

"""Dynamics, minimisation, barostats and checkpoints."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmm
import pme_openmm
import pytest
from systems import errors, evaluate, model


def positions_of(context):
    return context.getState(getPositions=True).getPositions(asNumpy=True)._value


def assert_state_is_within_tolerance(made, context):
    reference, state = made.reference(), context.getState(getPositions=True)
    reference.setPeriodicBoxVectors(*state.getPeriodicBoxVectors())
    reference.setPositions(state.getPositions())
    assert max(errors(evaluate(context), evaluate(reference))) < 0.5 * made.force.getEwaldErrorTolerance()


@pytest.mark.parametrize(
    ("name", "barostat"),
    [
        ("four-site water", openmm.MonteCarloBarostat(1, 300, 5)),
        ("water", openmm.MonteCarloAnisotropicBarostat((1, 1, 1), 300, True, True, True, 5)),
        ("water", openmm.MonteCarloFlexibleBarostat(1, 300, 1)),
        ("water", openmm.MonteCarloMembraneBarostat(1, 0, 300, 0, 0, 5)),
    ],
)
def test_dynamics_at_constant_pressure(name, barostat):
    made = model(name)
    made.system.addForce(barostat)
    context = made.context(integrator=openmm.LangevinMiddleIntegrator(300, 1, 0.002))
    volume = context.getState().getPeriodicBoxVolume()
    context.getIntegrator().step(300)
    assert 0 < abs(context.getState().getPeriodicBoxVolume() / volume - 1) < 0.08
    assert_state_is_within_tolerance(made, context)


def test_dynamics_with_drude_particles():
    made = model("Drude water")
    integrator = openmm.DrudeLangevinIntegrator(300, 5, 1, 20, 0.001)
    integrator.setMaxDrudeDistance(0.02)
    context = made.context(integrator=integrator)
    openmm.LocalEnergyMinimizer.minimize(context, 10, 30)
    integrator.step(100)
    assert_state_is_within_tolerance(made, context)


def test_a_barostat_compares_energies_of_one_plan():
    """The pressure is a difference over 0.2% of the volume. These tile a range that needs several plans."""
    made, barostat = model("water"), openmm.MonteCarloBarostat(1, 300)
    for particle in range(len(made.positions)):
        made.force.setParticleParameters(particle, made.force.getParticleParameters(particle)[0], 0.3, 0)
    made.system.addForce(barostat)
    contexts = []
    for tolerance in (2e-3, 1e-6):
        pme_openmm.enable(tol=tolerance)
        contexts.append(made.context())
    molecules, deviations = made.positions.reshape(-1, 3, 3), []
    for factor in np.exp(np.arange(0.1, -0.1, -0.001)):
        for context in contexts:
            context.setPeriodicBoxVectors(*3 * factor * np.eye(3))
            context.setPositions((molecules + (factor - 1) * molecules[:, :1]).reshape(-1, 3))
        loose, tight = (barostat.computeCurrentPressure(context)._value for context in contexts)
        deviations.append(loose - tight)
    assert np.abs(deviations).max() < 300


@pytest.mark.parametrize("name", ["brine", "protein"])
def test_minimisation_converges_as_on_the_stock_kernel(name):
    class Counter(openmm.MinimizationReporter):
        iterations = 0

        def report(self, *_):
            self.iterations += 1
            return False

    made, outcomes = model(name), []
    for switch in (pme_openmm.enable, pme_openmm.disable):
        switch()
        context, counter = made.context(), Counter()
        openmm.LocalEnergyMinimizer.minimize(context, 10 if name == "brine" else 50, 0, counter)
        outcomes.append((evaluate(context, groups=-1)[0], counter.iterations))
    (energy, iterations), (stock_energy, stock_iterations) = outcomes
    assert energy == pytest.approx(stock_energy, rel=0.03)
    assert iterations < 3 * stock_iterations


def test_a_checkpoint_resumes_in_another_context():
    made = model("water")
    first, second = made.context(), made.context()
    first.setVelocitiesToTemperature(300, 1)
    first.getIntegrator().step(20)
    second.loadCheckpoint(first.createCheckpoint())
    start = positions_of(first)
    for context in (first, second):
        context.getIntegrator().step(20)
    assert np.abs(positions_of(first) - positions_of(second)).max() < 2e-3 * np.abs(positions_of(first) - start).max()


def test_contexts_are_independent_and_give_the_same_bits_on_any_threads():
    made = model("protein")
    contexts = [made.context(Threads=count) for count in "123"]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(evaluate, contexts))
    assert all(energy == results[0][0] and np.array_equal(forces, results[0][1]) for energy, forces in results)


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("gap", [1e-5, 0.002, 0.02])
def test_the_energy_forgets_a_clash(gap, is_first):
    made = model("water")
    used, fresh, clash = made.context(), made.context(), made.positions.copy()
    clash[3:6] = clash[:3] + gap
    for positions in [made.positions, clash][is_first:]:
        used.setPositions(positions)
        used.getState(getEnergy=True)
    used.setPositions(made.positions)
    first, second = (context.getState(getEnergy=True).getPotentialEnergy()._value for context in (used, fresh))
    assert first == pytest.approx(second, abs=0.02)

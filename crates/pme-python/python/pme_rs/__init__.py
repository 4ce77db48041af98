"""Particle-mesh Ewald electrostatics to a promised tolerance, for bulk, slabs, wires and open space.

`compute` serves single evaluations and `compute_batch` many, while a `Solver` keeps its plan from step to step.
`pme_rs.ase` has a calculator for ASE, and `pme_rs.torch` and `pme_rs.jax` have energies that can be trained on.

`equilibrate` finds the charges of electrodes at constant potential, and those of charge equilibration.

`green` and `Green` give periodic Green's functions of the Helmholtz equation.

Every electrostatic function takes these options as keywords. The planner chooses what is left open.

tol : float
    The relative error that results may have, from 1e-12 to 1e-2. The default is 1e-5.
force_error : float
    Bounds the rms error of the forces in the chosen units, in place of `tol`.
units : str
    "reduced" (the default), "ev-angstrom", "kcal-mol-angstrom", "kj-mol-nm", "atomic" or "si".
permittivity : float
    The relative permittivity of the medium.
kernel : str, kappa : float
    "coulomb", "yukawa" with its inverse screening length, or "dispersion" with the roots of C6 as charges.
surface : str, dielectric : float
    What surrounds a bulk system: "conducting", "planar", or a "sphere" in a dielectric.
self_term : bool
    Whether each Gaussian charge has an energy with itself. The default is False.
external_field : (3,)
    A uniform field, in energy over charge and length. It acts on the positions as given, never wrapped.
threads : int
    The default is one for each core. Results are the same on any number.
method : str
    "auto", "spme", "prolate" or "direct".
cutoff, alpha, bandwidth, wave_number_cutoff, mesh, width, precision, skin, instructions, memory_limit
    Fix a parameter. If that puts the tolerance out of reach, `Plan.keeps_tolerance` is false.
smooth : bool
    Makes the forces continuous and their derivatives accurate, for finite differences and minimisers.
conserve_momentum : bool
    Takes out the net force that the errors of a mesh leave. It is on unless the plan is smooth, or is SPME with alpha,
    cutoff, mesh and width all fixed.
measure : bool
    Whether each plan is measured against a tighter one. The default is True.
long_range_only : float
    Leaves the pairs within this cutoff to the caller; see `Solver.short_range`.
host_scales_pairs : bool
    With `long_range_only`: the caller takes the whole of each scaled pair out itself, as LAMMPS does.
"""

from importlib.metadata import version

from ._analysis import group_energies, interaction_matrix, pair_function, planar_average, probe
from ._errors import Error, InputError, LimitError, ToleranceError, UnsupportedError
from ._green import Green, Order, green
from ._laws import Law
from ._once import compute, compute_batch, equilibrate
from ._results import Derivative, Equilibrium, Plan, Result, Step
from ._solver import Solver

__version__ = version("pme-rs")
__all__ = [
    "Derivative",
    "Equilibrium",
    "Error",
    "Green",
    "InputError",
    "Law",
    "LimitError",
    "Order",
    "Plan",
    "Result",
    "Solver",
    "Step",
    "ToleranceError",
    "UnsupportedError",
    "compute",
    "compute_batch",
    "equilibrate",
    "green",
    "group_energies",
    "interaction_matrix",
    "pair_function",
    "planar_average",
    "probe",
]

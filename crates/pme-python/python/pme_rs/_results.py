"""What a computation returns."""

from dataclasses import dataclass
from typing import Any

from ._inputs import Array

_KINDS = {"width": int, "levels": int, "revision": int, "keeps_tolerance": bool, "smooth": bool, "frozen": bool}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How a solver computes, and how well. Parameters that its method lacks are None.

    Errors are relative, on the scales of the tolerance. `revision` counts the plans before this one.
    `keeps_tolerance` is that of the last step. With much empty space there are several `levels` of meshes, and the
    parameters are those of the finest.
    """

    method: str
    precision: str
    instructions: str
    cutoff: float
    alpha: float | None
    bandwidth: float | None
    wave_number_cutoff: float | None
    mesh: tuple[int, int, int] | None
    width: int | None
    tolerance: float
    keeps_tolerance: bool
    expected_error: float
    measured_force_error: float | None
    measured_potential_error: float | None
    measured_energy_error: float | None
    measured_virial_error: float | None
    spacing: float
    force_scale: float
    revision: int
    smooth: bool = False
    frozen: bool = False
    levels: int | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    """Every result for one configuration.

    `potentials` are dE/dq. `virial` is -dE/d(strain), which over the volume is the pressure tensor. The `terms` sum to
    the energy. `atom_virials`, if they were asked for, give each atom half of each of its pairs, and sum to the virial.
    A system with dipoles also has `fields`, which are -dE/d(dipole), `torques`, and (n, 3, 3) `field_gradients`.
    """

    energy: float
    forces: Array
    potentials: Array
    virial: Array
    terms: dict[str, float]
    plan: Plan
    atom_virials: Array | None = None
    fields: Array | None = None
    torques: Array | None = None
    field_gradients: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Equilibrium(Result):
    """The `charges` of all atoms after an equilibration, and every result for them. The energy is the minimised one.

    `residual` is the rms by which potential + electronegativity + hardness * charge differs, at a free atom, from what
    its group should have. `group_potentials` are the means of that sum, by the labels of the groups. Without groups,
    all free atoms have the label 0.
    """

    charges: Array
    iterations: int
    residual: float
    group_charges: dict[Any, float]
    group_potentials: dict[Any, float]


@dataclass(frozen=True, kw_only=True)
class Derivative:
    """The derivative of each result along the direction that `Solver.derivative` was given.

    `keeps_tolerance` tells whether `forces` and `virial` are each known to be within 30 tolerances of their own rms.
    Fixed parameters and a frozen plan can make it false. So can a change that vanishes by symmetry.
    """

    energy: float
    forces: Array
    potentials: Array
    virial: Array
    keeps_tolerance: bool = True


@dataclass(frozen=True, kw_only=True)
class Step:
    """The sums of `Solver.step`. Each is None unless it was asked for.

    Only fixed parameters and a frozen plan can make `keeps_tolerance` false.
    """

    energy: float | None
    virial: Array | None
    terms: dict[str, float] | None
    keeps_tolerance: bool = True


def plan_from(entries: dict[str, Any]) -> Plan:
    """From the entries of the native module, in which every number is a float."""
    return Plan(**entries | {name: kind(entries[name]) for name, kind in _KINDS.items() if entries[name] is not None})

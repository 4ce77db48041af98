"""A calculator for the Atomic Simulation Environment. It needs the extra `pme-rs[ase]`."""

import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, all_changes
from ase.data import chemical_symbols
from ase.stress import full_3x3_to_voigt_6_stress

from . import _free_charges
from ._errors import InputError
from ._inputs import smooth_by_default
from ._results import Result
from ._solver import Solver


class PME(Calculator):
    """Electrostatics in eV and Å, from the atoms' initial charges and following `atoms.pbc`.

    Keywords are those of `pme_rs.compute`, such as `tol`, `pairs` and `widths`. `charges` replaces the initial charges.
    `smooth` is on by default, for relaxations, phonons and elastic constants.
    Without equilibration, the energy of each atom is half its charge times its potential. Stress needs a cell with a
    volume. The `stresses` of the atoms sum to it.

    With `equilibrate=True` it equilibrates the charges at each step, and `atoms.get_charges()` returns them. It then
    takes the keywords of `pme_rs.equilibrate` too. `electronegativity`, `hardness` and `widths` may be dicts by
    element.
    """

    implemented_properties = ["energy", "free_energy", "energies", "forces", "stress", "stresses", "charges"]  # noqa: RUF012
    discard_results_on_any_change = True

    def __init__(self, **keywords: Any) -> None:
        self._solver: Solver | None = None
        self._built_for: tuple[object, ...] = ()
        super().__init__(**keywords)

    def __getstate__(self) -> dict[str, Any]:
        """A copy plans again at its first use."""
        return vars(self) | {"_solver": None, "_built_for": ()}

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        """Computes all properties at once, but `stresses` only if they are asked for."""
        super().calculate(atoms, properties, system_changes)
        atoms, options = self.atoms, smooth_by_default(self.parameters)
        assert atoms is not None
        charges, equilibrates = options.pop("charges", None), options.pop("equilibrate", False)
        if charges is None and not atoms.has("initial_charges") and not equilibrates:
            raise InputError("the atoms have no charges: call atoms.set_initial_charges, or pass charges=")
        charges = atoms.get_initial_charges() if charges is None else charges
        conditions = _free_charges.take_conditions(options)
        if conditions and not equilibrates:
            raise InputError(f"{min(conditions)} needs equilibrate=True")
        free = atoms.numbers[_free_charges.indices(conditions.get("free"), len(atoms)) % max(len(atoms), 1)]
        conditions |= {
            name: _by_element(conditions.get(name), name, free) for name in ("electronegativity", "hardness")
        }
        options["widths"] = _by_element(options.get("widths"), "widths", atoms.numbers)
        arrays, by_atom = (atoms.positions, charges, atoms.cell.array), "stresses" in properties
        # Parameters can be changed in place, as arrays of pairs often are.
        built_for = (len(atoms), *atoms.pbc, pickle.dumps(options))
        if self._solver is None or self._built_for != built_for:
            self._solver, self._built_for = Solver(*arrays, atoms.pbc, units="ev-angstrom", **options), built_for
        result: Result
        if equilibrates:
            result = found = self._solver.equilibrate(*arrays, atom_virials=by_atom, **conditions)
            charges = found.charges
        else:
            result = self._solver.compute(*arrays, atom_virials=by_atom)
        self.results = {
            "energy": result.energy,
            "free_energy": result.energy,
            "forces": result.forces,
            "charges": np.array(charges, np.float64),
        }
        if not equilibrates:
            # The energy in an external field is linear in the charges.
            field = options.get("external_field")
            external = atoms.positions @ (np.zeros(3) if field is None else np.asarray(field))
            self.results["energies"] = 0.5 * (result.potentials - external) * charges
        if atoms.cell.rank == 3:
            self.results["stress"] = full_3x3_to_voigt_6_stress(-result.virial / atoms.get_volume())
            if result.atom_virials is not None:
                self.results["stresses"] = full_3x3_to_voigt_6_stress(-result.atom_virials / atoms.get_volume())


def _by_element(values: Any, name: str, numbers: Any) -> Any:
    if not isinstance(values, Mapping):
        return values
    if lacking := {chemical_symbols[number] for number in set(numbers)} - values.keys():
        raise InputError(f"{name} has no value for {min(lacking)}")
    return np.array([values.get(symbol, np.nan) for symbol in chemical_symbols], np.float64)[numbers]

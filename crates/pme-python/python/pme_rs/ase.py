"""A calculator for the Atomic Simulation Environment. It needs the extra `pme-rs[ase]`."""

from collections.abc import Sequence
from typing import Any

from ase import Atoms
from ase.calculators.calculator import Calculator, all_changes
from ase.stress import full_3x3_to_voigt_6_stress

from ._errors import InputError
from ._inputs import smooth_by_default
from ._solver import Solver


class PME(Calculator):
    """Electrostatics in eV and Å, from the atoms' initial charges and following `atoms.pbc`.

    Keywords are those of `pme_rs.compute`, such as `tol`, `pairs` and `widths`. `charges` replaces the initial charges.
    `smooth` is on by default, for relaxations, phonons and elastic constants.
    The energy of each atom is half its charge times its potential. Stress needs a cell with a volume.
    The `stresses` of the atoms sum to it.
    """

    implemented_properties = ["energy", "free_energy", "energies", "forces", "stress", "stresses"]  # noqa: RUF012
    discard_results_on_any_change = True

    def __init__(self, **keywords: Any) -> None:
        self._solver: Solver | None = None
        self._built_for: tuple[object, ...] = ()
        super().__init__(**keywords)

    def set(self, **keywords: Any) -> dict[str, Any]:
        """Changes parameters, and returns those that differ from before."""
        changed: dict[str, Any] = super().set(**keywords)
        if changed:
            self._solver = None
        return changed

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
        charges = options.pop("charges", None)
        if charges is None and not atoms.has("initial_charges"):
            raise InputError("the atoms have no charges: call atoms.set_initial_charges, or pass charges=")
        charges = atoms.get_initial_charges() if charges is None else charges
        if self._solver is None or self._built_for != (len(atoms), *atoms.pbc):
            self._solver = Solver(atoms.positions, charges, atoms.cell.array, atoms.pbc, units="ev-angstrom", **options)
            self._built_for = (len(atoms), *atoms.pbc)
        result = self._solver.compute(atoms.positions, charges, atoms.cell.array, atom_virials="stresses" in properties)
        self.results = {
            "energy": result.energy,
            "free_energy": result.energy,
            "energies": 0.5 * result.potentials * charges,
            "forces": result.forces,
        }
        if atoms.cell.rank == 3:
            self.results["stress"] = full_3x3_to_voigt_6_stress(-result.virial / atoms.get_volume())
            if result.atom_virials is not None:
                self.results["stresses"] = full_3x3_to_voigt_6_stress(-result.atom_virials / atoms.get_volume())

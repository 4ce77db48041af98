"""The solver."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _free_charges, _inputs, _laws, _native
from ._errors import InputError
from ._inputs import Array, Option, Periodicity
from ._laws import Law
from ._results import Derivative, Equilibrium, Plan, Result, Step, plan_from

# Each format adds entries that the earlier ones have no place for. A solver is stored in the first that holds it.
_PICKLE_FORMATS = (1, 1.1, 1.2)
# Of each atom's results, in the order of the native module.
_SHAPES = {
    "forces": (3,),
    "potentials": (),
    "fields": (3,),
    "atom_virials": (3, 3),
    "torques": (3,),
    "field_gradients": (3, 3),
}


class Solver:
    """Computes one system again and again, as its positions, charges, dipoles and cell change.

    It takes the arguments of `compute`, and plans anew by itself when a change calls for that. Only `replace_system`
    changes the number of atoms, `pbc`, `pairs` and `widths`. The GIL is released while it computes.

    A copy or an unpickled solver plans again, for the system that it was built with or last given by `replace_system`.
    The copy of a frozen solver makes the very plan that was frozen.
    """

    def __init__(
        self,
        positions: ArrayLike,
        charges: ArrayLike,
        cell: ArrayLike | None,
        pbc: Periodicity = (True, True, True),
        pairs: ArrayLike | None = None,
        tol: float = 1e-5,
        units: str = "reduced",
        *,
        widths: ArrayLike | None = None,
        dipoles: ArrayLike | None = None,
        **options: Option,
    ) -> None:
        system = _inputs.system(positions, charges, cell, pbc, pairs, widths, dipoles)
        self._solver = _native.Solver(system, _inputs.options({"tol": tol, "units": units, **options}))
        self._options, self._is_frozen = copy.deepcopy({"tol": tol, "units": units, **options}), False
        self._has_first_system = True
        self._terms: dict[str, dict[str, Any]] = {}
        self._term_positions: dict[str, Array] = {}
        self._remember(positions, charges, cell, pbc, pairs, widths, dipoles)

    def __getstate__(self) -> dict[str, Any]:
        """The arguments of public calls, so that every later release can repeat those."""
        defaults = {"charges": self._charges, "cell": self._cell, "pbc": self._pbc, "dipoles": self._dipoles}
        has_laws = any("laws" in terms for terms in self._terms.values())
        state = {
            "format": _PICKLE_FORMATS[0],
            "arguments": self._system | defaults | self._options,
            "lennard_jones": None if has_laws else self._terms.get(""),
            "frozen": self._is_frozen,
            "attributes": {name: value for name, value in vars(self).items() if not name.startswith("_")},
        }
        more = {
            "terms": self._terms if has_laws or any(self._terms) else None,
            "term_positions": self._term_positions,
            "frozen_plan": self._frozen_plan() if self._is_frozen else None,
        }
        return state | more | {"format": _PICKLE_FORMATS[1 + has_laws]} if any(more.values()) else state

    def _frozen_plan(self) -> dict[str, Any] | None:
        """What the present plans were made from, unless the solver's arguments give the same ones."""
        own, *of_terms = origins = self._solver.origins()
        has_open_mesh = own is not None and any(start is not None and any(start) for start in own["starts"])
        if self._has_first_system and self.plan.revision == 0 and not has_open_mesh and not any(of_terms):
            return None
        return {"origins": origins, "parameters": self._parameters()}

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self.plan, name) for name in ("method", "cutoff", "alpha", "bandwidth", "mesh", "width")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] not in _PICKLE_FORMATS:
            raise InputError(f"this solver was stored by a later release of pme, in the format {state['format']}")
        Solver.__init__(self, **state["arguments"])
        for name, terms in (state.get("terms") or {"": state["lennard_jones"]}).items():
            if terms is not None and "laws" in terms:
                self._add_pair_laws(terms, name)
            elif terms is not None:
                self.add_lennard_jones(**terms, name=name)
        for name, positions in state.get("term_positions", {}).items():
            self.set_term_positions(name, positions)
        if plan := state.get("frozen_plan"):
            self._solver.restore(plan["origins"])
            self._has_first_system = False
            if self._parameters() != plan["parameters"]:
                reason = "this processor or release of pme chooses another plan than the one that was frozen"
                warnings.warn(f"{reason}, so the results differ within the tolerance", RuntimeWarning, stacklevel=2)
        self.freeze(state["frozen"])
        vars(self).update(state["attributes"])

    def replace_system(
        self,
        positions: ArrayLike,
        charges: ArrayLike,
        cell: ArrayLike | None,
        pbc: Periodicity | None = None,
        pairs: ArrayLike | None = None,
        *,
        widths: ArrayLike | None = None,
        dipoles: ArrayLike | None = None,
    ) -> None:
        """Takes other atoms or pairs, at about the cost of a new neighbour list. `pbc` stays unless it is given.

        The plan stays for as long as it keeps the tolerance. Lennard-Jones terms and pair laws have to be added again.
        """
        pbc = self._pbc if pbc is None else pbc
        self._solver.replace_system(_inputs.system(positions, charges, cell, pbc, pairs, widths, dipoles))
        self._has_first_system, self._terms, self._term_positions = False, {}, {}
        self._remember(positions, charges, cell, pbc, pairs, widths, dipoles)

    def _remember(
        self, positions: Any, charges: Any, cell: Any, pbc: Periodicity, pairs: Any, widths: Any, dipoles: Any
    ) -> None:
        """Keeps the defaults of later calls, and what a copy is built from."""
        parts = {"positions": positions, "pairs": pairs, "widths": widths}
        self._system: dict[str, Any] = {name: _copy(part) for name, part in parts.items()}
        self._pbc: tuple[bool, bool, bool] = _inputs.flags(pbc)
        self._charges = _inputs.array(charges, "charges", None).copy()
        self._cell = _inputs.vectors(cell, self._pbc).copy()
        self._dipoles = None if dipoles is None else _inputs.array(dipoles, "dipoles", None, 3).copy()

    def _arrays(self, positions: ArrayLike, charges: ArrayLike | None, cell: ArrayLike | None) -> list[Array]:
        return [
            _inputs.array(positions, "positions", None, 3),
            self._charges if charges is None else _inputs.array(charges, "charges", None),
            self._cell if cell is None else _inputs.array(cell, "cell", 3, 3),
        ]

    def compute(
        self,
        positions: ArrayLike,
        charges: ArrayLike | None = None,
        cell: ArrayLike | None = None,
        *,
        dipoles: ArrayLike | None = None,
        atom_virials: bool = False,
    ) -> Result:
        """Every result, in new arrays. Charges, cell and dipoles default to those of the solver's system."""
        arrays = self._new_arrays(atom_virials)
        step = self.step(positions, charges, cell, dipoles=dipoles, energy=True, virial=True, **arrays)
        assert step.energy is not None and step.virial is not None and step.terms is not None
        return Result(energy=step.energy, virial=step.virial, terms=step.terms, plan=self.plan, **arrays)

    def equilibrate(
        self,
        positions: ArrayLike,
        charges: ArrayLike | None = None,
        cell: ArrayLike | None = None,
        *,
        dipoles: ArrayLike | None = None,
        atom_virials: bool = False,
        **conditions: Any,
    ) -> Equilibrium:
        """Does what `pme_rs.equilibrate` does, with the same keywords for the free atoms.

        While those atoms stay the same, it starts from an extrapolation of its last solutions.
        """
        (free, labels), arrays = _free_charges.convert(len(self._charges), conditions), self._new_arrays(atom_virials)
        positions, charges, cell = self._arrays(positions, charges, cell)
        found, request = charges.copy(), ([arrays.get(name) for name in _SHAPES], (True, True, False))
        (energy, terms, virial, _), iterations, residual, (sums, potentials) = self._solver.equilibrate(
            (positions, found, cell), self._pbc, self._moments(dipoles), request, free
        )
        assert energy is not None and terms is not None
        return Equilibrium(
            energy=energy,
            virial=np.array(virial),
            terms=terms,
            plan=self.plan,
            charges=found,
            iterations=iterations,
            residual=residual,
            group_charges=dict(zip(labels, sums, strict=True)),
            group_potentials=dict(zip(labels, potentials, strict=True)),
            **arrays,
        )

    def _new_arrays(self, atom_virials: bool) -> dict[str, Any]:
        names = ["forces", "potentials"] + ["atom_virials"] * bool(atom_virials)
        names += [] if self._dipoles is None else ["fields", "torques", "field_gradients"]
        return {name: np.empty((len(self._charges), *_SHAPES[name])) for name in names}

    def _moments(self, dipoles: ArrayLike | None) -> Array | None:
        if dipoles is not None and self._dipoles is None:
            raise InputError(
                "the solver's system has no dipoles; give it some when you build it, even if they are zero"
            )
        return self._dipoles if dipoles is None else _inputs.array(dipoles, "dipoles", None, 3)

    def step(
        self,
        positions: ArrayLike,
        charges: ArrayLike | None = None,
        cell: ArrayLike | None = None,
        *,
        dipoles: ArrayLike | None = None,
        forces: Array | None = None,
        potentials: Array | None = None,
        fields: Array | None = None,
        atom_virials: Array | None = None,
        torques: Array | None = None,
        field_gradients: Array | None = None,
        energy: bool = False,
        virial: bool = False,
        add_forces: bool = False,
    ) -> Step:
        """Computes only what is asked for, into the caller's own contiguous float64 arrays.

        `fields` are the negative gradients of the potential. With `add_forces`, it adds to `forces`. If it raises, the
        arrays are as they were.
        """
        atoms, moments = len(self._charges), self._moments(dipoles)
        inputs = self._arrays(positions, charges, cell)
        buffers = (
            _buffer(forces, "forces", atoms, 3),
            _buffer(potentials, "potentials", atoms),
            _buffer(fields, "fields", atoms, 3),
            _buffer(atom_virials, "atom_virials", atoms, 3, 3),
            _buffer(torques, "torques", atoms, 3),
            _buffer(field_gradients, "field_gradients", atoms, 3, 3),
        )
        switches = (energy, virial, add_forces)
        total, terms, rows, is_within = self._solver.compute(inputs, self._pbc, moments, buffers, switches)
        tensor = None if rows is None else np.array(rows)
        return Step(energy=total, terms=terms, virial=tensor, keeps_tolerance=is_within)

    def derivative(
        self,
        positions: ArrayLike,
        charges: ArrayLike | None = None,
        cell: ArrayLike | None = None,
        *,
        d_positions: ArrayLike | None = None,
        d_charges: ArrayLike | None = None,
        strain: ArrayLike | None = None,
    ) -> Derivative:
        """d/dt of the results at x + t (d_positions + x @ strain), q + t d_charges, cell + t cell @ strain.

        It is analytic, within 30 tolerances of its own rms, and fastest if the solver is `smooth`. A unit displacement
        gives a row of the force constants, and a unit strain one of the elastic constants.
        """
        atoms = len(self._charges)
        given = [
            ("d_positions", d_positions, (atoms, 3)),
            ("d_charges", d_charges, (atoms,)),
            ("strain", strain, (3, 3)),
        ]
        changes = [
            np.zeros(shape) if values is None else _inputs.array(values, name, *shape) for name, values, shape in given
        ]
        (energy, forces, potentials, virial), is_within = self._solver.derivative(
            self._arrays(positions, charges, cell), self._pbc, changes
        )
        return Derivative(energy=energy, forces=forces, potentials=potentials, virial=virial, keeps_tolerance=is_within)

    def add_lennard_jones(
        self,
        sigma: ArrayLike,
        epsilon: ArrayLike,
        cutoff: float,
        *,
        mixing: str | None = None,
        types: ArrayLike | None = None,
        modifier: str = "none",
        switch_start: float | None = None,
        long_range: str = "none",
        pairs: ArrayLike | None = None,
        exceptions: ArrayLike | None = None,
        name: str = "",
    ) -> None:
        """Adds 4ε((σ/r)¹² − (σ/r)⁶) to the forces, energy and virial of each later step.

        sigma, epsilon : (n,)
            In the units of positions and energy. Atoms whose epsilon is zero cost nothing.
        mixing : "lorentz-berthelot" (the default) or "geometric"
        types : (n,)
            Counted from 0. `sigma` and `epsilon` are then symmetric tables of all type pairs, and nothing is mixed.
        modifier : "none", "shift", "switch", "charmm-switch", "charmm-force-switch" or "lammps-force-switch"
            How the law ends at the cutoff. "switch" is OpenMM's. The switches begin at `switch_start`.
        long_range : "none", "tail" or "mesh"
            Nothing beyond the cutoff, the tail correction, or LJ-PME.
        pairs : (m, 3)
            Rows of `i j scale`. By default the scaled pairs of the charges apply.
        exceptions : (m, 4)
            Rows of `i j sigma epsilon`: pairs with their own parameters and no cutoff, whatever their scale.
        name : str
            The terms replace earlier ones of the same name, and act beside those of other names.
        """
        if types is not None and mixing is not None:
            raise InputError("a table of type pairs takes no mixing rule")
        sigmas = _inputs.array(sigma, "sigma", *([len(self._charges)] if types is None else [None, None]))
        if sigmas.shape[0] != sigmas.shape[-1]:
            raise InputError(f"sigma has the shape {sigmas.shape}, but a table of type pairs is square")
        terms = (
            (mixing or "lorentz-berthelot") if types is None else _inputs.array(types, "types", None),
            (sigmas, _inputs.array(epsilon, "epsilon", *sigmas.shape)),
            cutoff,
            (modifier, switch_start),
            long_range,
            None if pairs is None else _inputs.array(pairs, "pairs", None, 3),
            _inputs.array([] if exceptions is None else exceptions, "exceptions", None, 4),
        )
        self._solver.add_lennard_jones(_native.LennardJones(*terms), name)
        self._term_positions.pop(name, None)
        arrays = {"sigma": sigma, "epsilon": epsilon, "types": types, "pairs": pairs, "exceptions": exceptions}
        self._terms[name] = {key: _copy(array) for key, array in arrays.items()} | {
            "cutoff": cutoff,
            "mixing": mixing,
            "modifier": modifier,
            "switch_start": switch_start,
            "long_range": long_range,
        }

    def add_pair_laws(
        self,
        types: ArrayLike,
        laws: Mapping[tuple[int, int], Law],
        cutoff: float | Mapping[tuple[int, int], float],
        *,
        factors: ArrayLike | None = None,
        modifier: str = "none",
        switch_start: float | None = None,
        tail_correction: bool = False,
        pairs: ArrayLike | None = None,
        name: str = "",
    ) -> None:
        """Adds pᵢpⱼ U(r) to the forces, energy and virial of each later step, with a law U for each pair of types.

        types : (n,)
            Counted from 0.
        laws : {(a, b): Law}
            Each pair in one order. Types without a law do not interact. A solver pickles if its functions do.
        cutoff : float or {(a, b): float}
        factors : (n,)
            The p of each atom. By default all are one.
        modifier : "none", "shift", "switch" or "charmm-switch"
        tail_correction : bool
            Whether energy and virial get all that the cutoffs and the modifier take from a uniform fluid.
        switch_start, pairs, name
            As in `add_lennard_jones`, whose terms share the names with these.
        """
        terms = {
            "types": _inputs.array(types, "types", None).copy(),
            "laws": _laws.entries(laws, cutoff),
            "factors": None if factors is None else _inputs.array(factors, "factors", None).copy(),
            "modifier": (modifier, switch_start),
            "has_tail": bool(tail_correction),
            "pairs": None if pairs is None else _inputs.array(pairs, "pairs", None, 3).copy(),
        }
        self._add_pair_laws(terms, name)

    def _add_pair_laws(self, terms: dict[str, Any], name: str) -> None:
        native: dict[str, Any] = terms | {"laws": [_laws.native(entry) for entry in terms["laws"]]}
        self._solver.add_pair_laws(_native.PairLaws(**native), name)
        self._term_positions.pop(name, None)
        self._terms[name] = terms

    def set_term_positions(self, name: str, positions: ArrayLike) -> None:
        """Gives the terms of this `name` one position of their own for each atom, for the following steps.

        Their forces then belong to those positions, and come from `term_forces` instead of the step. So the charge of
        four-site water can lie on its M site, and its Lennard-Jones terms on the oxygen.
        """
        positions = _inputs.array(positions, "positions", None, 3)
        self._solver.set_term_positions(name, positions)
        self._term_positions[name] = positions.copy()

    def term_forces(self, name: str) -> Array:
        """The forces on the own positions of the terms of this `name`, in the last step."""
        return self._solver.term_forces(name)

    @property
    def plan(self) -> Plan:
        """The present plan."""
        return plan_from(self._solver.plan())

    def short_range(self, distances: ArrayLike) -> tuple[Array, Array]:
        """With `long_range_only`: the u(r) that the caller adds for two unit charges, and -u'(r)/r."""
        distances = _inputs.array(distances, "distances", None)
        if not np.all(distances > 0):
            raise InputError("distances must be positive")
        values = self._solver.short_range(distances)
        return values[:, 0], values[:, 1]

    def freeze(self, frozen: bool = True) -> None:
        """Keeps the present plan whatever the system does, or with False lets it change again.

        The energy is then one fixed function of positions, charges and cell. `keeps_tolerance`, of a `Step` or of a
        result's plan, tells whether the plan still suited that step.
        """
        self._solver.freeze(frozen)
        self._is_frozen = frozen

    def discard_neighbours(self) -> None:
        """Makes the next step sort the atoms and build its list anew. Results change only within the tolerance."""
        self._solver.discard_neighbours()


def _copy(values: ArrayLike | None) -> Array | None:
    return None if values is None else np.array(values, np.float64)


def _buffer(array: Array | None, name: str, *shape: int) -> Array | None:
    if array is None or (
        isinstance(array, np.ndarray) and array.dtype == np.float64 and array.shape == shape and array.flags.carray
    ):
        return array
    raise InputError(f"{name} must be a writable, contiguous float64 array of the shape {shape}")

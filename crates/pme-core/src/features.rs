//! The one table of what does not combine. Every function checks it before any work, and docs/limits.md repeats it.
#![allow(missing_docs, reason = "each feature has its name beside it")]

use std::ops::BitOr;

use self::Feature::*;
use crate::{Atoms, Error, Kernel, Result, Surface};

macro_rules! features {
    ($($feature:ident = $name:literal,)*) => {
        /// Something that a system, an option or a call asks for.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Feature {
            $($feature,)*
        }

        impl Feature {
            pub fn name(self) -> &'static str {
                match self {
                    $($feature => $name,)*
                }
            }
        }
    };
}

features! {
    OpenAxes = "one open axis or several open axes",
    Wire = "a wire",
    OpenSpace = "open space",
    Widths = "Gaussian charges",
    Dipoles = "dipoles",
    Yukawa = "the yukawa kernel",
    Dispersion = "the dispersion kernel",
    SurfaceTerm = "a surface term",
    ExternalField = "an external field",
    ForceError = "an absolute force error",
    Bandwidth = "a bandwidth of the prolate split",
    LongRangeOnly = "the long-range part alone",
    Ranks = "a solver over MPI",
    FieldGradients = "field gradients",
    Derivative = "a derivative",
    Equilibration = "equilibration",
    GroupEnergies = "group energies",
    InteractionMatrix = "the interaction matrix",
    PairFunction = "the pair function",
    Probes = "probes",
    PlanarAverage = "an exact planar average",
    LennardJones = "Lennard-Jones terms",
    LennardJonesTail = "the Lennard-Jones tail correction",
    LennardJonesMesh = "the Lennard-Jones attraction on a mesh",
    Exceptions = "Lennard-Jones exceptions",
    PairLaws = "pair laws",
    PairLawTail = "the tail correction of pair laws",
    VaryingLaw = "a varying law",
    Switch = "a switch",
    LammpsForceSwitch = "LAMMPS's force switch",
}

/// Each feature with those that it excludes.
pub const CONFLICTS: &[(Feature, &[Feature])] = &[
    (Yukawa, &[OpenAxes, Widths, Dipoles, FieldGradients, SurfaceTerm, Bandwidth, Equilibration, PlanarAverage]),
    (
        Dispersion,
        &[
            OpenAxes,
            Widths,
            Dipoles,
            FieldGradients,
            SurfaceTerm,
            ExternalField,
            Bandwidth,
            Equilibration,
            PlanarAverage,
        ],
    ),
    (SurfaceTerm, &[OpenAxes, PlanarAverage]),
    (Dipoles, &[Derivative, GroupEnergies, InteractionMatrix, PlanarAverage]),
    (ExternalField, &[GroupEnergies]),
    (
        ForceError,
        &[
            Derivative,
            Equilibration,
            GroupEnergies,
            InteractionMatrix,
            PairFunction,
            Probes,
            PlanarAverage,
            LennardJonesMesh,
        ],
    ),
    (LongRangeOnly, &[Wire, Widths, Dipoles, FieldGradients, Derivative, Equilibration, GroupEnergies, Probes]),
    (Ranks, &[Wire, OpenSpace, Widths, Dipoles, FieldGradients, LennardJonesMesh, Exceptions]),
    (LennardJones, &[Derivative]),
    (LennardJonesTail, &[OpenAxes, LammpsForceSwitch]),
    (LennardJonesMesh, &[OpenAxes, Switch]),
    (PairLaws, &[Derivative]),
    (PairLawTail, &[OpenAxes, VaryingLaw]),
];

/// A set of features.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Features(u32);

impl Features {
    /// The features whose condition holds.
    pub fn of(conditions: &[(Feature, bool)]) -> Self {
        Self(conditions.iter().map(|&(feature, holds)| u32::from(holds) << feature as u32).sum())
    }

    pub fn of_physics(kernel: Kernel, surface: Surface) -> Self {
        Self::of(&[
            (Yukawa, matches!(kernel, Kernel::Yukawa { .. })),
            (Dispersion, kernel == Kernel::Dispersion),
            (SurfaceTerm, surface != Surface::Conducting),
        ])
    }

    pub fn of_atoms(atoms: &Atoms) -> Self {
        let dimensions = atoms.cell.dimensions();
        Self::of(&[
            (OpenAxes, dimensions < 3),
            (Wire, dimensions == 1),
            (OpenSpace, dimensions == 0),
            (Widths, !atoms.widths.is_empty()),
            (Dipoles, !atoms.dipoles.is_empty()),
        ])
    }

    /// Fails for the first two features that exclude each other.
    pub fn check(self) -> Result<()> {
        let has = |feature: Feature| self.0 >> feature as u32 & 1 == 1;
        for (first, excluded) in CONFLICTS.iter().filter(|row| has(row.0)) {
            if let Some(second) = excluded.iter().find(|&&second| has(second)) {
                return Err(Error::unsupported(format!("{} with {}", first.name(), second.name())));
            }
        }
        Ok(())
    }
}

impl From<Feature> for Features {
    fn from(feature: Feature) -> Self {
        Self(1 << feature as u32)
    }
}

impl<Other: Into<Self>> BitOr<Other> for Features {
    type Output = Self;

    fn bitor(self, other: Other) -> Self {
        Self(self.0 | other.into().0)
    }
}

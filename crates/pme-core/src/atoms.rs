//! What goes into a stage.

use std::array::from_fn;

use crate::communicator::Communicator;
use crate::{Cell, Error, Result};
use pme_math::linalg::{self, Mat3, Vec3};

/// The most atoms that a system may have, so that indices fit 32 bits with room for periodic images.
const MAX_ATOMS: f64 = 1e9;
/// An atom this many cells from the origin has only six digits left for its place in the cell.
const MAX_CELLS_AWAY: f64 = 1e10;
/// The largest coordinate or charge, whose powers stay inside the range of `f64`.
const MAX_MAGNITUDE: f64 = 1e25;

/// Positions and charges of equal length, in a cell.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Atoms<'a> {
    /// Cartesian positions, anywhere in space.
    pub positions: &'a [[f64; 3]],
    /// One charge for each position.
    pub charges: &'a [f64],
    /// The cell.
    pub cell: Cell,
    /// The standard deviation of each Gaussian charge. Empty for point charges.
    pub widths: &'a [f64],
    /// Empty, or one for each position. Only the solver can set them.
    #[doc(hidden)]
    pub dipoles: &'a [[f64; 3]],
    /// The direction along which a sum is to differentiate its results too. Only the solver can set it.
    #[doc(hidden)]
    pub variation: Option<Variation<'a>>,
    /// Empty, or what the law of an added term needs to know of each atom.
    #[doc(hidden)]
    pub parameters: &'a [[f64; 4]],
}

/// A change of the atoms, to first order.
#[derive(Clone, Copy, Debug)]
pub struct Variation<'a> {
    /// The displacement of each atom beyond the strain, and the change of its charge.
    pub atoms: &'a [[f64; 4]],
    /// Symmetric, and within the periodic directions of a slab or of bulk.
    pub strain: Mat3,
    /// The relative change of all widths, in a wire.
    pub widening: f64,
}

impl Variation<'_> {
    /// The displacement of an atom, beyond the strain.
    #[inline]
    pub fn displacement(&self, atom: usize) -> Vec3 {
        from_fn(|k| self.atoms[atom][k])
    }

    /// The change of an atom's charge.
    #[inline]
    pub fn charge(&self, atom: usize) -> f64 {
        self.atoms[atom][3]
    }

    /// The relative change of the volume, or of the area of a slab.
    #[inline]
    pub fn dilation(&self) -> f64 {
        linalg::trace(&self.strain)
    }
}

impl<'a> Atoms<'a> {
    /// Checks the lengths. Each stage checks the values as it reads them.
    pub fn new(positions: &'a [[f64; 3]], charges: &'a [f64], cell: &Cell) -> Result<Self> {
        Error::check_length("charges", positions.len(), charges.len())?;
        Error::check_limit("the number of atoms", positions.len() as f64, MAX_ATOMS)?;
        Ok(Self { positions, charges, cell: *cell, widths: &[], dipoles: &[], variation: None, parameters: &[] })
    }

    /// Makes each charge a Gaussian cloud with a standard deviation, which may be zero.
    pub fn with_widths(self, widths: &'a [f64]) -> Result<Self> {
        Error::check_length("widths", self.len(), widths.len())?;
        match widths.iter().position(|width| !(0.0..MAX_MAGNITUDE).contains(width)) {
            Some(atom) if !widths[atom].is_finite() => Err(Error::not_finite("width", atom)),
            Some(atom) => Err(Error::invalid(
                "width",
                format!("that of atom {atom} is {:e}, outside the range from 0 to 1e25", widths[atom]),
            )),
            None => Ok(Self { widths, ..self }),
        }
    }

    #[doc(hidden)]
    pub fn with_dipoles(self, dipoles: &'a [[f64; 3]]) -> Result<Self> {
        Error::check_length("dipoles", self.len(), dipoles.len())?;
        check_magnitudes("dipole", dipoles.as_flattened(), 3)?;
        Ok(Self { dipoles, ..self })
    }

    /// Whether a sum needs more of the pair law than its value and slope.
    #[doc(hidden)]
    #[inline]
    pub fn needs_higher_derivatives(&self) -> bool {
        !self.dipoles.is_empty() || self.variation.is_some()
    }

    /// Whether an atom acts on others.
    #[doc(hidden)]
    #[inline]
    pub fn is_source(&self, atom: usize) -> bool {
        self.charges[atom] != 0.0
            || self.dipole(atom) != [0.0; 3]
            || self.variation.is_some_and(|variation| variation.charge(atom) != 0.0)
    }

    #[doc(hidden)]
    #[inline]
    pub fn dipole(&self, atom: usize) -> Vec3 {
        self.dipoles.get(atom).copied().unwrap_or_default()
    }

    /// √(2σᵢ² + 2σⱼ²), which is zero for point charges.
    #[doc(hidden)]
    #[inline]
    pub fn pair_width(&self, [i, j]: [usize; 2]) -> f64 {
        if self.widths.is_empty() { 0.0 } else { (2.0 * (self.widths[i].powi(2) + self.widths[j].powi(2))).sqrt() }
    }

    /// A bound on [`Self::pair_width`].
    #[doc(hidden)]
    pub fn widest_pair(&self) -> f64 {
        2.0 * self.widths.iter().fold(0.0, |widest, width| width.max(widest))
    }

    /// Whether all are Gaussian charges of one width.
    #[doc(hidden)]
    pub fn has_equal_clouds(&self) -> bool {
        self.widths.first().is_some_and(|&first| first > 0.0 && self.widths.iter().all(|&width| width == first))
    }

    /// The number of atoms.
    #[inline]
    pub fn len(&self) -> usize {
        self.positions.len()
    }

    /// Whether there are no atoms.
    pub fn is_empty(&self) -> bool {
        self.positions.is_empty()
    }

    /// The same atoms in another basis or frame.
    #[doc(hidden)]
    pub fn in_cell(&self, cell: Cell) -> Self {
        Self { cell, ..*self }
    }

    #[doc(hidden)]
    pub fn geometry(&self) -> Geometry<'a> {
        Geometry::new(self.positions, self.cell)
    }

    /// Other charges, one for each position, with the same widths and no dipoles.
    #[doc(hidden)]
    pub fn with_charges(&self, charges: &'a [f64]) -> Self {
        Self { charges, dipoles: &[], variation: None, ..*self }
    }

    /// Names an atom whose position or charge cannot be used.
    #[doc(hidden)]
    pub fn check_values(&self) -> Result<()> {
        self.geometry().check_values().and_then(|()| self.check_charges())
    }

    #[doc(hidden)]
    pub fn check_charges(&self) -> Result<()> {
        check_magnitudes("charge", self.charges, 1)
    }
}

/// Names the first atom whose `quantity`, of so many `components`, is not finite or is too large.
pub fn check_magnitudes(quantity: &'static str, values: &[f64], components: usize) -> Result<()> {
    let Some(index) = values.iter().position(|value| value.is_nan() || value.abs() > MAX_MAGNITUDE) else {
        return Ok(());
    };
    let (atom, magnitude) = (index / components, values[index].abs());
    if magnitude.is_finite() {
        Error::check_limit(format_args!("the {quantity} of atom {atom}"), magnitude, MAX_MAGNITUDE)
    } else {
        Err(Error::not_finite(quantity, atom))
    }
}

/// Where the atoms are.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "as in `Atoms`")]
pub struct Geometry<'a> {
    pub positions: &'a [Vec3],
    pub cell: Cell,
    /// Subtracted from the positions when they are sorted.
    pub origin: Vec3,
}

#[doc(hidden)]
impl<'a> Geometry<'a> {
    pub fn new(positions: &'a [Vec3], cell: Cell) -> Self {
        Self { positions, cell, origin: [0.0; 3] }
    }

    /// Names the first atom whose position cannot be used.
    pub fn check_values(&self) -> Result<()> {
        let reach = self.cell.least_height().min(MAX_MAGNITUDE / MAX_CELLS_AWAY) * MAX_CELLS_AWAY;
        for (atom, position) in self.positions.iter().enumerate() {
            if position.iter().all(|x| x.abs() <= reach) {
                continue;
            } else if !position.iter().all(|x| x.is_finite()) {
                return Err(Error::not_finite("position", atom));
            }
            let coordinate = position.iter().fold(0.0, |largest, x| x.abs().max(largest));
            Error::check_limit(format_args!("a coordinate of atom {atom}"), coordinate, MAX_MAGNITUDE)?;
            Error::check_limit(
                format_args!(
                    "the cell is too small for its atoms: a coordinate of atom {atom}, in heights of the cell,"
                ),
                coordinate / self.cell.least_height(),
                MAX_CELLS_AWAY,
            )?;
        }
        Ok(())
    }

    /// The least and the greatest coordinate along each open axis. Periodic axes get zeros.
    pub fn open_bounds(&self, ranks: &dyn Communicator) -> [[f64; 2]; 3] {
        from_fn(|axis| {
            let normal = linalg::unit(self.cell.vectors()[axis]);
            let widen = |[low, high]: [f64; 2], height: f64| {
                [if height < low { height } else { low }, if height > high { height } else { high }]
            };
            if self.cell.periodic()[axis] {
                return [0.0; 2];
            }
            let [low, high] = self
                .positions
                .iter()
                .map(|&position| linalg::dot(position, normal))
                .fold([f64::INFINITY, f64::NEG_INFINITY], widen);
            let [below, high] = ranks.greatest([-low, high]);
            if -below <= high { [-below, high] } else { [0.0; 2] }
        })
    }
}

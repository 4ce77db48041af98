//! The periodic sum as an interaction between pairs.

use pme_core::{Atoms, Cell, Error, Feature, Kernel, PairTable, Result, Tolerance, Wanted};
use pme_direct::{Cutoffs, Ewald};
use pme_threads::Threads;
use pme_threads::parallel;

use crate::engine::Sources;
use crate::ranks::Ranks;
use crate::solver::{AnyCharges, scrambled};
use crate::{Options, System};

/// The function ν for which any neutral system has the energy Σ_{i<j} qᵢqⱼ ν(**r**ᵢ − **r**ⱼ).
///
/// It holds for every periodicity, kernel and surface term, tends to the bare kernel at short distances, and depends
/// on no splitting parameter. With a surface term it is not periodic.
#[derive(Debug)]
pub struct PairFunction {
    cell: Cell,
    constant: f64,
    ewald: Ewald,
}

impl PairFunction {
    /// Takes the tolerance, units, kernel, surface and α from `options`. An external field is no part of ν.
    pub fn new(cell: &Cell, options: &Options) -> Result<Self> {
        let dipole = Atoms::new(&[[0.0; 3]; 2], &[1.0, -1.0], cell)?;
        options.check_for(Feature::PairFunction, &dipole)?;
        let cutoffs = Cutoffs::for_tolerance_with_alpha(
            &dipole,
            options.kernel,
            Tolerance::new(options.tolerance)?,
            options.alpha,
        );
        Ok(Self { cell: *cell, constant: options.coulomb_constant(), ewald: options.ewald(cutoffs) })
    }

    /// ν and its gradient. A separation that is a lattice vector is an error.
    pub fn at(&mut self, separation: [f64; 3]) -> Result<(f64, [f64; 3])> {
        // −ν is the energy of two opposite unit charges.
        let (positions, mut fields) = ([separation, [0.0; 3]], [[0.0; 4]; 2]);
        let dipole = Atoms::new(&positions, &[1.0, -1.0], &self.cell)?;
        let totals =
            parallel::serially(|| self.ewald.compute(&dipole, &PairTable::default(), Wanted::ALL, &mut fields))?;
        let (value, gradient) =
            (-self.constant * totals.terms.total(), std::array::from_fn(|k| self.constant * fields[0][k]));
        if gradient.iter().sum::<f64>().is_finite() { Ok((value, gradient)) } else { Err(Error::coincident(0, 1)) }
    }
}

/// The matrix ∂²E/∂qᵢ∂qⱼ, which charge equilibration needs, as N rows of N values. It takes O(N²) time.
///
/// For any charges q at these positions, the potentials are its product with q, and the energy is half of q times
/// those. An external field adds its own terms to both. The charges of `system` do not matter. The matrix must fit the memory limit.
pub fn interaction_matrix(system: &System, options: &Options) -> Result<Vec<f64>> {
    let (given, count) = (system.atoms()?, system.positions.len());
    options.check_for(Feature::InteractionMatrix, &given)?;
    if count == 0 {
        return Ok(Vec::new());
    }
    // The plan has to serve any charges, so it is made for disordered ones, with a net charge if the kernel adds up.
    let charges: Vec<f64> = (0..count)
        .map(|atom| if scrambled(atom) < 0.0 && options.kernel != Kernel::Dispersion { -1.0 } else { 1.0 })
        .collect();
    let (pairs, mut matrix) = (PairTable::new(count, system.pairs)?, square_matrix(count, options)?);
    Threads::new(options.threads)?.run(1e3 * count as f64, || {
        let (atoms, ranks) = (given.with_charges(&charges), Ranks::One(&pairs));
        let mut engine = AnyCharges::new(&Sources::new(&atoms, ranks.communicator())?, ranks, options)?;
        let mut unit_charge = vec![0.0; count];
        for source in 0..count {
            unit_charge.iter_mut().enumerate().for_each(|(atom, charge)| *charge = f64::from(atom == source));
            for (atom, potential) in engine.potentials(&atoms.with_charges(&unit_charge), ranks)?.enumerate() {
                matrix[source * count + atom] += 0.5 * potential;
                matrix[atom * count + source] += 0.5 * potential;
            }
        }
        Ok(matrix)
    })
}

/// Zeros, if they fit the memory limit.
pub(crate) fn square_matrix(rows: usize, options: &Options) -> Result<Vec<f64>> {
    let (bytes, mut matrix) = (8.0 * (rows as f64).powi(2), Vec::new());
    Error::check_limit("the memory for the matrix, in bytes,", bytes, options.memory_limit as f64)?;
    matrix.try_reserve_exact(rows * rows).map_err(|_| Error::out_of_memory(bytes as usize))?;
    matrix.resize(rows * rows, 0.0);
    Ok(matrix)
}

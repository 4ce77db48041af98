//! The periodic sum as an interaction between pairs.

use pme_core::{Atoms, Cell, Error, Kernel, PairTable, Result, Tolerance, Wanted};
use pme_direct::{Cutoffs, Ewald};
use pme_threads::Threads;
use pme_threads::parallel;

use crate::engine::Sources;
use crate::ranks::Ranks;
use crate::solver::engine_for_any_charges;
use crate::{Options, System};

/// A plan is measured on one set of charges, and the matrix has to keep the tolerance for others.
const MATRIX_MARGIN: f64 = 0.1;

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
    /// Takes the tolerance, units, kernel, surface and α from `options`.
    pub fn new(cell: &Cell, options: &Options) -> Result<Self> {
        options.check()?;
        let dipole = Atoms::new(&[[0.0; 3]; 2], &[1.0, -1.0], cell)?;
        options.kernel.check(&dipole, options.surface)?;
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
/// those. The charges of `system` do not matter. The matrix must fit the memory limit.
pub fn interaction_matrix(system: &System, options: &Options) -> Result<Vec<f64>> {
    options.check()?;
    let count = system.atoms()?.len();
    Error::check_limit(
        "the memory for the matrix, in bytes,",
        8.0 * (count as f64).powi(2),
        options.memory_limit as f64,
    )?;
    if count == 0 {
        return Ok(Vec::new());
    }
    // The plan has to serve any charges, so it is made for disordered ones, with a net charge if the kernel adds up.
    let scrambled = |atom: usize| ((atom as f64 + 1.0).powi(2) * std::f64::consts::SQRT_2).fract() < 0.5;
    let mut charges: Vec<f64> = (0..count)
        .map(|atom| if scrambled(atom) && options.kernel != Kernel::Dispersion { -1.0 } else { 1.0 })
        .collect();
    let (pairs, mut fields, mut matrix) = (PairTable::new(count, system.pairs)?, vec![[0.0; 4]; count], Vec::new());
    matrix.try_reserve_exact(count * count).map_err(|_| Error::out_of_memory(8 * count * count))?;
    matrix.resize(count * count, 0.0);
    Threads::new(options.threads)?.run(1e3 * count as f64, || {
        let (geometry, ranks, mut wanted) = (system.atoms()?.geometry(), Ranks::One(&pairs), Wanted::default());
        let options = &options.clone().tolerance((MATRIX_MARGIN * options.tolerance).max(1e-12));
        let sources = Sources::new(&geometry.with_charges(&charges), ranks.communicator())?;
        let mut engine = engine_for_any_charges(&sources, ranks, options, &mut fields)?;
        wanted.potentials = true;
        engine.set_geometry(&geometry, ranks)?;
        for source in 0..count {
            charges.iter_mut().enumerate().for_each(|(atom, charge)| *charge = f64::from(atom == source));
            let sources = Sources::new(&geometry.with_charges(&charges), ranks.communicator())?;
            engine.apply(&sources, ranks, wanted, &mut fields)?;
            for (atom, field) in fields.iter().enumerate() {
                matrix[source * count + atom] += 0.5 * options.coulomb_constant() * field[3];
                matrix[atom * count + source] += 0.5 * options.coulomb_constant() * field[3];
            }
        }
        Ok(matrix)
    })
}

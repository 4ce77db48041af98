//! Runs the pair kernel on all blocks, and collects their results.

use pme_core::{
    Atoms, Attached, BlockFields, Error, Extras, Field, Kernel, NearestImage, Real, Result, SortedAtoms, Split, Sums,
    Wanted,
};
use pme_math::linalg::{self, norm};
use pme_simd::AlignedVec;
use pme_threads::parallel::{self, *};

use crate::NeighbourList;
use crate::higher_law::HigherLaw;
use crate::kernel::{BlockPairs, PairValues, Scratch};
use crate::law::Law;
use crate::ranked::{Locals, RankedPairs};

/// The fields at a block's local atoms, and its share of the sums.
#[derive(Debug, Default)]
struct BlockResult<T> {
    fields: AlignedVec<T>,
    /// The two parts of their virials or field gradients, or in the first their pulls or changes.
    extras: [AlignedVec<T>; 2],
    sums: Sums,
    change: Sums,
    kept: PairValues<T>,
}

/// All that the mesh lacks for neutral atoms: the short-range pairs, the scaled pairs and the self term.
#[derive(Debug)]
pub struct ShortRange<T> {
    split: Split,
    accuracy: f64,
    is_smooth: bool,
    /// The rms component of the dipoles over the rms charge, or zero.
    dipole_length: f64,
    law: Law<T>,
    /// For what was last attached to the atoms: whether that was dipoles, and the law.
    higher: Option<(bool, HigherLaw<T>)>,
    results: Vec<BlockResult<T>>,
    scratch: PerThread<Scratch<T>>,
    locals: PerThread<Locals<T>>,
}

impl<T: Real> ShortRange<T> {
    /// Fits the long-range part to `accuracy`, relative to the kernel at the cutoff. Zero asks for the most.
    pub fn new(split: &Split, accuracy: f64) -> Self {
        Self::with_smoothness(split, accuracy, false)
    }

    /// The same, with a potential and a field that fall continuously to zero at the cutoff if `is_smooth`.
    #[doc(hidden)]
    pub fn with_smoothness(split: &Split, accuracy: f64, is_smooth: bool) -> Self {
        Self {
            split: split.clone(),
            accuracy,
            is_smooth,
            dipole_length: 0.0,
            law: Law::fit(split, [false; 2], accuracy, is_smooth),
            higher: None,
            results: Vec::new(),
            scratch: PerThread::default(),
            locals: PerThread::default(),
        }
    }

    /// Keeps the accuracy for dipoles whose rms component is this `length` times the rms charge.
    #[doc(hidden)]
    pub fn with_dipoles(self, length: f64) -> Self {
        Self { dipole_length: length, ..self }
    }

    /// Overwrites `fields`, and returns the sums. `list` and `sorted` must be up to date with `atoms`.
    pub fn compute(
        &mut self,
        list: &NeighbourList<T>,
        sorted: &SortedAtoms<T>,
        atoms: &Atoms,
        wanted: Wanted,
        fields: &mut [Field],
    ) -> Result<Sums> {
        Error::check_length("positions", sorted.len(), atoms.len())?;
        Error::check_length("fields", sorted.len(), fields.len())?;
        let mut sums = Sums::default();
        let unit = sorted.energy_unit(self.split.kernel().power());
        sums.add_scaled(unit, &self.sum_pairs(list, sorted, wanted, false)?);
        let mut by_block: Vec<_> =
            sorted.blocks().iter().map(|block| vec![[T::zero(); 4]; block.sites.len()]).collect();
        self.add_fields(list, sorted, &mut by_block);
        sorted.unsort(&by_block, self.split.kernel().power(), 0.0, fields);
        sums.add_scaled(1.0, &self.add_distant_pairs(list, atoms, fields, &mut Extras::default()));
        Ok(sums)
    }
}

/// The steps of [`Self::compute`], for a caller that has other work to fit between them.
#[doc(hidden)]
impl<T: Real> ShortRange<T> {
    /// The sums are in the units of the sorted atoms. If it `keeps` the pair values, later calls for the same
    /// positions reuse them.
    pub fn sum_pairs(
        &mut self,
        list: &NeighbourList<T>,
        atoms: &SortedAtoms<T>,
        wanted: Wanted,
        keeps: bool,
    ) -> Result<Sums> {
        list.check_fresh(atoms)?;
        if atoms.length_unit() != self.split.cutoff() {
            return Err(Error::invalid("cutoff", "the atoms were sorted for another cutoff than that of the split"));
        }
        let has_clouds = atoms.blocks().iter().any(|block| !block.variances.is_empty());
        if has_clouds != self.law.has_clouds() {
            if self.split.kernel() != Kernel::Coulomb {
                return Err(Error::unsupported("Gaussian charges with another kernel than Coulomb's"));
            }
            self.law = Law::fit(&self.split, [has_clouds, self.dipole_length > 0.0], self.accuracy, self.is_smooth);
            self.higher = None;
        }
        self.results.resize_with(list.blocks.len(), BlockResult::default);
        if atoms.attached() != Attached::Nothing {
            return Ok(self.sum_ranked_pairs(list, atoms, wanted));
        }
        self.scratch.prepare(|scratch| list.blocks.iter().for_each(|list| scratch.fit(list, &self.law)));
        parallel::for_each(self.results.par_iter_mut().zip(&list.blocks), |(result, list)| {
            let (law, scratch, fields) = (&self.law, &mut self.scratch.get(), &mut result.fields);
            let (virials, kept) = (&mut result.extras, keeps.then_some(&mut result.kept));
            result.sums =
                BlockPairs { list, atoms, law, wanted, scratch, fields, virials, kept }.run_on(atoms.instructions());
        });
        Ok(self.results.iter().map(|result| result.sums).sum())
    }

    fn sum_ranked_pairs(&mut self, list: &NeighbourList<T>, atoms: &SortedAtoms<T>, wanted: Wanted) -> Sums {
        let (law, has_dipoles) = (&self.law, atoms.attached() == Attached::Dipoles);
        self.higher.take_if(|(for_dipoles, _)| *for_dipoles != has_dipoles);
        let (_, higher) = &*self.higher.get_or_insert_with(|| match has_dipoles {
            true => (true, HigherLaw::fit(law, &self.split, self.dipole_length, self.accuracy, self.is_smooth)),
            false => (false, HigherLaw::derived(law, &self.split)),
        });
        self.locals.prepare(|locals| list.blocks.iter().for_each(|list| locals.fit(list)));
        parallel::for_each(self.results.par_iter_mut().zip(&list.blocks), |(result, list)| {
            let (locals, [first, second]) = (&mut self.locals.get(), &mut result.extras);
            let outputs = [&mut result.fields, first, second];
            [result.sums, result.change] =
                RankedPairs { list, atoms, law: (law, higher), wanted, locals, outputs }.run_on(atoms.instructions());
        });
        self.results.iter().map(|result| result.sums).sum()
    }

    /// That of the last sums, if the atoms had a variation.
    pub fn change(&self) -> Sums {
        self.results.iter().map(|result| result.change).sum()
    }

    /// Adds what [`Self::sum_pairs`] found at every copy of each atom.
    pub fn add_fields(&self, list: &NeighbourList<T>, atoms: &SortedAtoms<T>, fields: &mut [BlockFields<T>]) {
        list.add_copies(atoms, |block| &self.results[block].fields, fields);
    }

    /// The same for the first parts of the further results: virials, field gradients, pulls or changes.
    pub fn add_extras(&self, list: &NeighbourList<T>, atoms: &SortedAtoms<T>, parts: &mut [Vec<BlockFields<T>>]) {
        for (part, sums) in parts.iter_mut().enumerate() {
            list.add_copies(atoms, |block| &self.results[block].extras[part], sums);
        }
    }

    /// Corrects the scaled pairs that the kernel took for ordinary ones, or that are beyond its cutoff.
    pub fn add_distant_pairs(
        &self,
        list: &NeighbourList<T>,
        atoms: &Atoms,
        fields: &mut [Field],
        extras: &mut Extras,
    ) -> Sums {
        let (mut sums, mut images) = (Sums::default(), None);
        for pair in list.distant_pairs() {
            let [i, j] = pair.atoms;
            let images = images.get_or_insert_with(|| NearestImage::new(&atoms.cell));
            let separation = images.of(linalg::sub(atoms.positions[i], atoms.positions[j]));
            let r = norm(separation);
            let bare = self.split.kernel().derivatives_for(atoms, pair.atoms, r);
            // A smooth law makes every pair's two parts add up to the bare one, with no jump at the cutoff.
            let counted = if r < self.split.cutoff() || self.is_smooth { bare } else { self.split.long_for(atoms, r) };
            let law = bare.times(pair.scale).minus(counted);
            extras.add_pair(atoms, (fields, &mut sums), pair.atoms, separation, law);
        }
        sums
    }
}

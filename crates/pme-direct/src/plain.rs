//! The plain sum Σ sᵢⱼ qᵢqⱼ/r over all pairs in open space.
//!
//! Each lane has one atom, which meets all others in turn. So every pair is computed twice, and nothing is shared. The
//! virial is summed by pairs too, so it keeps its digits however far apart they are.

use pme_core::{Atoms, Error, Field, InstructionSet, Outputs, PairTable, Result, Sums};
use pme_math::Radial;
use pme_math::linalg::{self, Mat3};
use pme_simd::{Vector, Vectorized};
use pme_threads::parallel::{self, *};

/// Atoms for one task.
const CHUNK: usize = 32;
/// Sources whose terms are added up before they join the rest, which keeps the rounding of a long sum small.
const BLOCK: usize = 512;

/// Keeps its buffer from call to call.
#[derive(Debug, Default)]
pub(crate) struct PlainSum {
    /// −∂φ/∂ε at each atom.
    tensors: Vec<Mat3>,
}

impl PlainSum {
    /// Fills `outputs`, which are zero.
    pub fn compute(
        &mut self,
        instructions: InstructionSet,
        atoms: &Atoms,
        pairs: &PairTable,
        virial: bool,
        Outputs { fields, virials, .. }: &mut Outputs,
    ) -> Result<Sums> {
        self.tensors.clear();
        self.tensors.resize(atoms.len(), linalg::ZERO);
        let chunks = fields.par_chunks_mut(CHUNK).zip(self.tensors.par_chunks_mut(CHUNK));
        parallel::for_each(chunks.enumerate(), |(chunk, (fields, tensors))| {
            instructions.run(Rows { atoms, pairs, first: chunk * CHUNK, virial, fields, tensors });
        });
        let mut sums = Sums::default();
        for (atom, (field, tensor)) in fields.iter_mut().zip(&mut self.tensors).enumerate() {
            if !field.iter().all(|value| value.is_finite()) {
                (*field, *tensor) = careful_row(atoms, pairs, atom)?;
            }
            sums.add_scaled(0.5 * atoms.charges[atom], &Sums::new(field[3], *tensor));
            if !virials.is_empty() {
                virials.add(atom, 0.5 * atoms.charges[atom], tensor);
            }
        }
        Ok(sums)
    }
}

/// The sums of an atom that shares its spot, which is an error unless neither of the two has a charge.
fn careful_row(atoms: &Atoms, pairs: &PairTable, i: usize) -> Result<(Field, Mat3)> {
    let (mut field, mut tensor) = ([0.0; 4], linalg::ZERO);
    for j in (0..atoms.len()).filter(|&j| j != i && (atoms.charges[i] != 0.0 || atoms.charges[j] != 0.0)) {
        let (scale, separation) =
            (pairs.scale(i, j).unwrap_or(1.0), linalg::sub(atoms.positions[i], atoms.positions[j]));
        match linalg::norm(separation) {
            _ if scale == 0.0 => {}
            0.0 => return Err(Error::coincident(i, j)),
            r => {
                let law = Radial::coulomb(r).times(scale * atoms.charges[j]);
                field = std::array::from_fn(|k| {
                    field[k] + if k < 3 { law.field_over_r * separation[k] } else { law.potential }
                });
                linalg::add_outer(&mut tensor, law.field_over_r, separation, separation);
            }
        }
    }
    Ok((field, tensor))
}

/// The sums of consecutive atoms, from `first` on.
struct Rows<'a> {
    atoms: &'a Atoms<'a>,
    pairs: &'a PairTable,
    first: usize,
    virial: bool,
    fields: &'a mut [Field],
    tensors: &'a mut [Mat3],
}

impl Vectorized<f64> for Rows<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        let Self { atoms, pairs, first, virial, fields, tensors } = self;
        for (vector, (fields, tensors)) in fields.chunks_mut(V::LANES).zip(tensors.chunks_mut(V::LANES)).enumerate() {
            let own = first + vector * V::LANES..first + vector * V::LANES + fields.len();
            let (mut positions, mut sums, mut next) = ([V::zero(isa); 3], [V::zero(isa); 10], 0);
            for lane in 0..V::LANES {
                for k in 0..3 {
                    positions[k].lanes_mut()[lane] = atoms.positions[(own.start + lane).min(own.end - 1)][k];
                }
            }
            while next < atoms.len() {
                let scaled = next_scaled(pairs, own.clone(), next).min(atoms.len());
                let (end, mut scales) = (scaled.min(next + BLOCK).max(next + 1), V::splat(isa, 1.0));
                for atom in own.clone().filter(|_| scaled == next) {
                    scales.lanes_mut()[atom - own.start] =
                        if atom == next { 0.0 } else { pairs.scale(atom, next).unwrap_or(1.0) };
                }
                let terms =
                    meet(isa, positions, scales, (&atoms.positions[next..end], &atoms.charges[next..end]), virial);
                for (sum, term) in sums.iter_mut().zip(terms) {
                    *sum += term.where_less(V::zero(isa), scales * scales);
                }
                next = end;
            }
            for (lane, (field, tensor)) in fields.iter_mut().zip(tensors).enumerate() {
                let [x, y, z, potential, xx, yy, zz, xy, yz, zx] = std::array::from_fn(|k| sums[k].lanes()[lane]);
                (*field, *tensor) = ([x, y, z, potential], [[xx, xy, zx], [xy, yy, yz], [zx, yz, zz]]);
            }
        }
    }
}

/// The first source from `start` on that is one of the `own` atoms, or a scaled partner of one.
fn next_scaled(pairs: &PairTable, own: std::ops::Range<usize>, start: usize) -> usize {
    let partners = own.clone().filter_map(|atom| pairs.first_partner_from(atom, start));
    partners.chain((start < own.end).then_some(start.max(own.start))).min().unwrap_or(usize::MAX)
}

/// The field, the potential, and the entries xx, yy, zz, xy, yz and zx of −∂φ/∂ε from some sources.
#[inline(always)]
fn meet<V: Vector<Scalar = f64>>(
    isa: V::Isa,
    own: [V; 3],
    scales: V,
    (positions, charges): (&[[f64; 3]], &[f64]),
    virial: bool,
) -> [V; 10] {
    let mut sums = [V::zero(isa); 10];
    for (position, &charge) in positions.iter().zip(charges) {
        let mut separation = own;
        for k in 0..3 {
            separation[k] -= V::splat(isa, position[k]);
        }
        let [x, y, z] = separation;
        let squared = x.mul_add(x, y.mul_add(y, z * z));
        let inverse = match squared.fast_inverse_root() {
            Some(inverse) => inverse,
            None => V::splat(isa, 1.0) / squared.sqrt(),
        };
        let potential = scales * V::splat(isa, charge) * inverse;
        sums[3] += potential;
        for k in 0..3 {
            let field = potential * (inverse * inverse) * separation[k];
            sums[k] += field;
            if virial {
                sums[4 + k] = field.mul_add(separation[k], sums[4 + k]);
                sums[7 + k] = field.mul_add(separation[(k + 1) % 3], sums[7 + k]);
            }
        }
    }
    sums
}

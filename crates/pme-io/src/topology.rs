//! Scaled pairs that follow from bonds or molecules.

use pme_core::{Error, Result, ScaledPair};

use crate::Frame;

/// The most atoms within three bonds of one.
const MAX_PARTNERS: f64 = 1000.0;
/// The most pairs within molecules, which then take some gigabytes.
const MAX_PAIRS: f64 = 1e8;

impl Frame {
    /// Whether the file lists bonds, and leaves their scales to its user.
    pub fn has_bonds(&self) -> bool {
        !self.bonds.is_empty()
    }

    /// The pairs whose shortest path has one, two and three bonds, with these `scales`.
    pub fn bonded_pairs(&self, scales: [f64; 3]) -> Result<Vec<ScaledPair>> {
        let mut neighbours = vec![Vec::new(); self.positions.len()];
        for &[i, j] in &self.bonds {
            neighbours[i].push(j);
            neighbours[j].push(i);
        }
        let (mut pairs, mut last_seen_from, mut near) = (Vec::new(), vec![usize::MAX; neighbours.len()], Vec::new());
        for atom in 0..neighbours.len() {
            near.clear();
            near.push(atom);
            last_seen_from[atom] = atom;
            let mut shell = 0..1;
            for scale in scales {
                for index in shell.clone() {
                    let reached = neighbours[near[index]].iter().copied();
                    near.extend(reached.filter(|&other| std::mem::replace(&mut last_seen_from[other], atom) != atom));
                }
                Error::check_limit(
                    format_args!("the number of atoms within three bonds of atom {atom}"),
                    near.len() as f64,
                    MAX_PARTNERS,
                )?;
                shell = shell.end..near.len();
                let partners = near[shell.clone()].iter().filter(|&&other| atom < other && scale != 1.0);
                pairs.extend(partners.map(|&other| ScaledPair::new(atom, other, scale)));
            }
        }
        Ok(pairs)
    }

    /// Excludes all pairs of atoms that have the same number in the column `molecules`. In a LAMMPS file, 0 is none.
    pub fn pairs_within(&self, molecules: &[f64]) -> Result<Vec<ScaledPair>> {
        let mut atoms: Vec<usize> = (0..molecules.len()).collect();
        atoms.retain(|&atom| molecules[atom] != 0.0 || !self.zero_is_no_molecule);
        atoms.sort_by(|&i, &j| molecules[i].total_cmp(&molecules[j]));
        let members_of_each = atoms.chunk_by(|&i, &j| molecules[i] == molecules[j]);
        let count =
            members_of_each.clone().map(|members| 0.5 * members.len() as f64 * (members.len() - 1) as f64).sum();
        Error::check_limit("the number of pairs within molecules", count, MAX_PAIRS)?;
        let mut pairs = Vec::with_capacity(count as usize);
        for members in members_of_each {
            for (index, &j) in members.iter().enumerate() {
                pairs.extend(members[..index].iter().map(|&i| ScaledPair::excluded(i, j)));
            }
        }
        Ok(pairs)
    }
}

//! What a user should know of a result that is right for the input, but may not be what was meant.

use std::collections::HashMap;

use pme::Cell;
use pme_io::Frame;
use pme_math::linalg::{self, Mat3};

use crate::arguments::{Physics, SurfaceName};

/// Surface terms and an external field see the positions as given, so a molecule that is wrapped atom by atom has a huge dipole.
pub fn split_molecules(frame: &Frame, cell: &Cell, physics: &Physics) -> Option<String> {
    let field = physics.external_field.unwrap_or_default();
    let matters = |axis: usize| {
        let of_surface =
            physics.surface == SurfaceName::Sphere || (physics.surface == SurfaceName::Planar && axis == 2);
        cell.periodic()[axis] && (of_surface || linalg::dot(field, cell.vectors()[axis]) != 0.0)
    };
    if !(0..3).any(matters) {
        return None;
    }
    // Each atom is compared with the one before it in its molecule. In a LAMMPS file, 0 is no molecule.
    let (mut last, molecules) =
        (HashMap::new(), frame.column("molecule").or(frame.column("residue")).unwrap_or_default());
    let neighbours = molecules.iter().enumerate().filter(|&(_, &molecule)| molecule != 0.0 && !frame.has_bonds());
    let neighbours = neighbours.filter_map(|(atom, molecule)| Some([last.insert(molecule.to_bits(), atom)?, atom]));
    let bonds = frame.bonded_pairs([0.0, 1.0, 1.0]).unwrap_or_default();
    let is_split = |&[i, j]: &[usize; 2]| {
        let apart =
            frame.positions.get(i).zip(frame.positions.get(j)).map(|(&a, &b)| cell.fractional(linalg::sub(a, b)));
        apart.is_some_and(|apart| (0..3).any(|axis| matters(axis) && apart[axis].abs() > 0.5))
    };
    let [i, j] = bonds.iter().chain(&frame.pairs).map(|pair| pair.atoms).chain(neighbours).find(is_split)?;
    Some(format!(
        "a face of the cell splits the molecule of atoms {i} and {j}; a surface term or an external field needs whole molecules"
    ))
}

/// For an OpenDX map with these `steps`.
pub fn oblique_map(steps: &Mat3) -> Option<&'static str> {
    let is_oblique = (0..3).any(|row| (0..3).any(|column| row != column && steps[row][column] != 0.0));
    is_oblique.then_some(
        "the grid is not along x, y and z, which GridDataFormats and so MDAnalysis misread in a .dx file; a .cube file is safer",
    )
}

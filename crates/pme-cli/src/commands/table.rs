//! The results for each atom, as extended XYZ or CSV.

use std::io::{self, Write};
use std::path::Path;

use crate::backend::Computed;
use crate::failure::{Failure, Result};
use crate::input::Configuration;
use crate::output::extension;

#[derive(Clone, Copy)]
pub enum Table {
    Xyz,
    Csv,
}

impl Table {
    pub fn for_path(path: &Path) -> Result<Self> {
        match extension(path).as_str() {
            "xyz" | "extxyz" => Ok(Self::Xyz),
            "csv" => Ok(Self::Csv),
            _ => Err(Failure::Input(format!("the name of {} has to end in .xyz or .csv", path.display()))),
        }
    }

    /// Frames are counted from 0.
    pub fn write(
        self,
        out: &mut impl Write,
        index: usize,
        configuration: &Configuration,
        computed: &Computed,
    ) -> io::Result<()> {
        let (Configuration { frame, charges, widths, .. }, Computed { results, atom_virials, .. }) =
            (configuration, computed);
        let virial_columns = if atom_virials.is_some() { ",wxx,wyy,wzz,wyz,wxz,wxy" } else { "" };
        let of_dipoles = [&frame.dipoles, &results.fields, &results.torques];
        let dipole_columns = if frame.dipoles.is_some() { ",mux,muy,muz,ex,ey,ez,tx,ty,tz" } else { "" };
        match self {
            Self::Xyz => write_xyz_header(out, configuration, computed)?,
            Self::Csv if index == 0 => {
                writeln!(out, "frame,atom,species,x,y,z,charge,fx,fy,fz,potential{virial_columns}{dipole_columns}")?
            }
            Self::Csv => {}
        }
        for (atom, (&[x, y, z], &[fx, fy, fz])) in frame.positions.iter().zip(&results.forces).enumerate() {
            match self {
                Self::Xyz => write!(out, "{}", frame.element(atom))?,
                Self::Csv => write!(out, "{index},{atom},{}", csv_text(frame.species_name(atom).unwrap_or_default()))?,
            }
            let in_voigt_order = |[[xx, xy, xz], [_, yy, yz], [_, _, zz]]: [[f64; 3]; 3]| [xx, yy, zz, yz, xz, xy];
            let virial = atom_virials.iter().flat_map(|virials| in_voigt_order(virials[atom]));
            let further = virial.chain(of_dipoles.into_iter().flatten().flat_map(|vectors| vectors[atom]));
            let further = further.chain(widths.iter().filter(|_| matches!(self, Self::Xyz)).map(|widths| widths[atom]));
            for value in [x, y, z, charges[atom], fx, fy, fz, results.potentials[atom]].into_iter().chain(further) {
                write!(out, "{}{value:?}", if matches!(self, Self::Csv) { ',' } else { ' ' })?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}

fn write_xyz_header(
    out: &mut impl Write,
    Configuration { frame, cell, widths, .. }: &Configuration,
    Computed { results, atom_virials, .. }: &Computed,
) -> io::Result<()> {
    let joined = |rows: [[f64; 3]; 3]| {
        rows.as_flattened().iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(" ")
    };
    writeln!(out, "{}", frame.positions.len())?;
    if let Some(lattice) = frame.lattice {
        write!(out, "Lattice=\"{}\" ", joined(lattice))?;
        // ASE's stress is ∂E/∂ε over the volume of the cell as given, vacuum included.
        let volume = pme_math::linalg::determinant(&lattice).abs();
        if volume > 0.0 {
            write!(out, "stress=\"{}\" ", joined(results.virial.map(|row| row.map(|entry| -entry / volume))))?;
        }
    }
    let pbc = cell.periodic().map(|flag| if flag { "T" } else { "F" }).join(" ");
    let columns = "species:S:1:pos:R:3:initial_charges:R:1:forces:R:3:potential:R:1";
    let virials = if atom_virials.is_some() { ":virials:R:6" } else { "" };
    let dipoles = if frame.dipoles.is_some() { ":dipoles:R:3:fields:R:3:torques:R:3" } else { "" };
    let widths = if widths.is_some() { ":width:R:1" } else { "" };
    writeln!(out, "Properties={columns}{virials}{dipoles}{widths} energy={:?} pbc=\"{pbc}\"", results.energy)
}

/// Quoted, and with an apostrophe before what a spreadsheet would take for a formula.
fn csv_text(text: &str) -> String {
    let guard = if text.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    format!("\"{guard}{}\"", text.replace('"', "\"\""))
}

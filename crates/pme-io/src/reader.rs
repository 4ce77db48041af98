//! Reads the frames of a file in any format.

use crate::lammps::Style;
use crate::{Format, Frame, Result, Text, amber, lammps, pdb, poscar, pqr, psf, xyz};

/// Streams the frames of a file.
pub struct Reader {
    text: Text,
    format: Format,
    is_guessed: bool,
    coordinates: Option<Text>,
    atom_style: Option<Style>,
    /// Of a PQR file, or of the coordinates of a PSF file.
    models: pdb::Models,
    topology: Option<Frame>,
    is_at_start: bool,
}

impl Reader {
    /// Tells the format from the start of the text.
    pub fn new(text: Text) -> Result<Self> {
        let format = Format::of(text.head()).map_err(|cause| text.error(cause))?;
        Ok(Self { is_guessed: true, ..Self::with_format(text, format) })
    }

    /// For a format that is known. The text is read as that, whatever else it looks like.
    pub fn with_format(text: Text, format: Format) -> Self {
        let (coordinates, atom_style, models, topology) = Default::default();
        Self { text, format, is_guessed: false, coordinates, atom_style, models, topology, is_at_start: true }
    }

    /// The format that is read.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Gives an Amber prmtop file its inpcrd or rst7 file, or a PSF file its PDB file.
    pub fn with_coordinates(self, coordinates: Text) -> Result<Self> {
        match self.format {
            Format::Amber | Format::Psf => Ok(Self { coordinates: Some(coordinates), ..self }),
            _ if self.text.head().trim_ascii().is_empty() => Err(self.text.error_in_file("the file is empty")),
            _ => Err(self
                .text
                .error_in_file("only an Amber prmtop file or a PSF file takes its coordinates from another")),
        }
    }

    /// Reads a LAMMPS data file in this atom style, such as `full` or `hybrid sphere charge`, whatever its comment says.
    pub fn with_atom_style(self, style: &str) -> Result<Self> {
        if self.format != Format::Lammps {
            return Err(self.text.error_in_file("only a LAMMPS data file has an atom style"));
        }
        let atom_style = Some(Style::named(style).map_err(|cause| self.text.error_in_file(cause))?);
        Ok(Self { atom_style, ..self })
    }

    /// The next frame, or nothing at the end of the file.
    pub fn next_frame(&mut self) -> Result<Option<Frame>> {
        let (text, is_at_start) = (&mut self.text, std::mem::take(&mut self.is_at_start));
        match (self.format, &mut self.coordinates) {
            (Format::Xyz, _) => xyz::read_frame(text),
            (Format::Pqr, _) => pqr::read_frame(text, &mut self.models, self.is_guessed),
            (Format::Psf, Some(coordinates)) => {
                if is_at_start {
                    self.topology = Some(psf::read(text)?);
                }
                self.topology.as_ref().map_or(Ok(None), |topology| psf::place(topology, coordinates, &mut self.models))
            }
            _ if !is_at_start => Ok(None),
            (Format::Lammps, _) => lammps::read(text, self.atom_style.take()).map(Some),
            (Format::Poscar, _) => poscar::read(text).map(Some),
            (Format::Amber, Some(coordinates)) => amber::read(text, coordinates).map(Some),
            (Format::Amber, None) => {
                Err(text.error_in_file("a prmtop file has no positions; it needs its inpcrd or rst7 file"))
            }
            (Format::Psf, None) => Err(text.error_in_file("a PSF file has no positions; it needs its PDB file")),
        }
    }
}

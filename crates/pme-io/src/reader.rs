//! Tells the format of a file from its content, and reads its frames.

use crate::number::parse_real;
use crate::{Frame, Result, Text, amber, lammps, pqr, xyz};

/// A kind of file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Extended XYZ, with any number of frames.
    Xyz,
    /// A LAMMPS data file.
    Lammps,
    /// An Amber prmtop file, which needs coordinates beside it.
    Amber,
    /// PQR, with any number of frames.
    Pqr,
}

impl Format {
    fn of(head: &str) -> Option<Self> {
        let head = head.to_ascii_lowercase();
        let lines = || head.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
        let is_header_line = |keyword: &str| {
            lines().any(|line| {
                let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
                words.next().and_then(parse_real).is_some() && words.next_back() == Some(keyword)
            })
        };
        let first = lines().next().unwrap_or("0");
        if first.starts_with("%version") || first.starts_with("%flag") {
            Some(Self::Amber)
        } else if is_header_line("atoms") && ["types", "xhi", "avec"].into_iter().any(is_header_line) {
            Some(Self::Lammps)
        } else if parse_real(first).is_some() {
            Some(Self::Xyz)
        } else {
            lines()
                .any(|line| ["atom", "hetatm", "cryst1", "remark"].iter().any(|record| line.starts_with(record)))
                .then_some(Self::Pqr)
        }
    }
}

/// Streams the frames of a file.
pub struct Reader {
    text: Text,
    format: Format,
    coordinates: Option<Text>,
    pqr: pqr::Earlier,
    is_at_start: bool,
}

impl Reader {
    /// Tells the format from the start of the text.
    pub fn new(text: Text) -> Result<Self> {
        let unknown = || text.error("this is not extended XYZ, a LAMMPS data file, an Amber prmtop file or PQR");
        let format = Format::of(text.head()).ok_or_else(unknown)?;
        Ok(Self::with_format(text, format))
    }

    /// For a format that is known.
    pub fn with_format(text: Text, format: Format) -> Self {
        Self { text, format, coordinates: None, pqr: pqr::Earlier::default(), is_at_start: true }
    }

    /// The format that is read.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Gives an Amber prmtop file its inpcrd or rst7 file.
    pub fn with_coordinates(self, coordinates: Text) -> Result<Self> {
        match self.format {
            Format::Amber => Ok(Self { coordinates: Some(coordinates), ..self }),
            _ if self.text.head().trim_ascii().is_empty() => Err(self.text.error_in_file("the file is empty")),
            _ => Err(self.text.error_in_file("only an Amber prmtop file takes its coordinates from another")),
        }
    }

    /// The next frame, or nothing at the end of the file.
    pub fn next_frame(&mut self) -> Result<Option<Frame>> {
        match (self.format, std::mem::take(&mut self.is_at_start)) {
            (Format::Xyz, _) => xyz::read_frame(&mut self.text),
            (Format::Pqr, _) => pqr::read_frame(&mut self.text, &mut self.pqr),
            (Format::Lammps, true) => lammps::read(&mut self.text).map(Some),
            (Format::Amber, true) => match &mut self.coordinates {
                Some(coordinates) => amber::read(&mut self.text, coordinates).map(Some),
                None => {
                    Err(self.text.error_in_file("a prmtop file has no positions; it needs its inpcrd or rst7 file"))
                }
            },
            (_, false) => Ok(None),
        }
    }
}

//! Values on a grid, in the formats that VMD and PyMOL read.

use std::io::{self, Write};

use crate::Frame;

/// Ångströms in a bohr, from CODATA 2022.
pub const BOHR: f64 = 0.529_177_210_544;

/// Values on the points origin + i a + j b + k c, with k running fastest. Lengths are in ångströms.
#[derive(Clone, Copy, Debug)]
pub struct Volume<'a> {
    origin: [f64; 3],
    steps: [[f64; 3]; 3],
    shape: [usize; 3],
    values: &'a [f64],
}

impl<'a> Volume<'a> {
    /// Returns nothing unless there is one value for each point.
    pub fn new(origin: [f64; 3], steps: [[f64; 3]; 3], shape: [usize; 3], values: &'a [f64]) -> Option<Self> {
        let points = shape.into_iter().try_fold(1, usize::checked_mul);
        (points == Some(values.len()) && !values.is_empty()).then_some(Self { origin, steps, shape, values })
    }

    /// Writes a Gaussian cube file with the atoms of `frame`, whose unit of length is this many `angstroms`.
    pub fn write_cube(&self, out: &mut impl Write, title: &str, frame: &Frame, angstroms: f64) -> io::Result<()> {
        let bohrs = |vector: [f64; 3]| vector.map(|length| format!(" {:13.8}", length / BOHR)).concat();
        writeln!(out, "{}\nOUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z", one_line(title))?;
        writeln!(out, "{:5}{}", frame.positions.len(), bohrs(self.origin))?;
        for (points, step) in self.shape.into_iter().zip(self.steps) {
            writeln!(out, "{points:5}{}", bohrs(step))?;
        }
        for (atom, position) in frame.positions.iter().enumerate() {
            let number = frame.atomic_number(atom);
            writeln!(out, "{number:5} {:11.6}{}", number as f64, bohrs(position.map(|x| x * angstroms)))?;
        }
        self.values.chunks(self.shape[2]).try_for_each(|row| write_values(out, row, 6))
    }

    /// Writes an OpenDX file, as APBS does.
    pub fn write_dx(&self, out: &mut impl Write, title: &str) -> io::Result<()> {
        let [x, y, z] = self.shape;
        let lengths = |vector: [f64; 3]| vector.map(|length| format!(" {length:.9e}")).concat();
        writeln!(out, "# {}\nobject 1 class gridpositions counts {x} {y} {z}", one_line(title))?;
        writeln!(out, "origin{}", lengths(self.origin))?;
        self.steps.into_iter().try_for_each(|step| writeln!(out, "delta{}", lengths(step)))?;
        writeln!(out, "object 2 class gridconnections counts {x} {y} {z}")?;
        writeln!(out, "object 3 class array type double rank 0 items {} data follows", self.values.len())?;
        write_values(out, self.values, 3)?;
        writeln!(out, "attribute \"dep\" string \"positions\"\nobject \"potential\" class field")?;
        ["positions", "connections", "data"]
            .iter()
            .zip(1..)
            .try_for_each(|(name, object)| writeln!(out, "component \"{name}\" value {object}"))
    }
}

fn write_values(out: &mut impl Write, values: &[f64], per_line: usize) -> io::Result<()> {
    for line in values.chunks(per_line) {
        for (index, value) in line.iter().enumerate() {
            write!(out, "{}{value:.9e}", if index == 0 { "" } else { " " })?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

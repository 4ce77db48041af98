//! VASP's POSCAR and CONTCAR: a title, a scale, three vectors, species, their counts, and positions.

use pme_math::linalg::{self, Mat3, Vec3};

use crate::format::leading_numbers;
use crate::{FileUnits, Frame, Result, Text};

pub(crate) fn read(text: &mut Text) -> Result<Frame> {
    text.advance_to_content()?;
    // After a blank first line, only numbers are the scale, and anything else is the title.
    if text.line_number() == 1 || leading_numbers(text.line()).count() < words(text).count() {
        next_line(text, "scale")?;
    }
    let (scale, scale_line): (Vec<f64>, _) = (leading_numbers(text.line()).collect(), text.line_number());
    let vectors =
        [next_vector(text, "cell vectors")?, next_vector(text, "cell vectors")?, next_vector(text, "cell vectors")?];
    let factors = factors_of(&scale, &vectors).ok_or_else(|| {
        text.error_in_line(
            scale_line,
            "the scale needs one factor, three positive ones, or minus the volume of the cell",
        )
    })?;
    let scaled = |vector: Vec3| std::array::from_fn(|axis| factors[axis] * vector[axis]);
    let mut frame = Frame {
        lattice: Some(vectors.map(scaled)),
        periodic: Some([true; 3]),
        units: Some(FileUnits::ANGSTROMS),
        ..Frame::default()
    };
    let species = read_species(text, &mut frame)?;

    if text.line().trim_ascii_start().starts_with(['s', 'S']) {
        next_line(text, "line Direct or Cartesian")?;
    }
    if text.line().to_ascii_lowercase().contains("configuration") {
        return Err(text.error("this is an XDATCAR file; `ase convert XDATCAR FILE.xyz` converts it"));
    }
    let is_cartesian = text.line().trim_ascii_start().starts_with(['c', 'C', 'k', 'K']);
    for (name, count) in species {
        for _ in 0..count {
            let position = next_vector(text, "last atom")?;
            frame.positions.push(scaled(if is_cartesian { position } else { linalg::combine(position, &vectors) }));
            frame.species.push(&name);
        }
    }
    // Velocities or a density follow after a blank line.
    if text.advance()? && leading_numbers(text.line()).count() >= 3 {
        return Err(text.error("there are more positions than the counts of the species add up to"));
    }
    // An archive has its checksum at the end.
    while text.advance()? {}
    Ok(frame)
}

fn words(text: &Text) -> impl Iterator<Item = &str> {
    text.line().split(['!', '#']).next().unwrap_or_default().split_ascii_whitespace()
}

fn next_line(text: &mut Text, what: &str) -> Result<()> {
    if text.advance_to_content()? { Ok(()) } else { Err(text.error(format!("the file ends before its {what}"))) }
}

fn next_vector(text: &mut Text, what: &str) -> Result<Vec3> {
    next_line(text, what)?;
    let mut words = words(text);
    let [x, y, z] = [(); 3].map(|()| text.length(words.next().unwrap_or_default(), "a component"));
    Ok([x?, y?, z?])
}

/// For each Cartesian component.
fn factors_of(scale: &[f64], vectors: &Mat3) -> Option<Vec3> {
    let factors = match *scale {
        [volume] if volume < 0.0 => [(-volume / linalg::determinant(vectors).abs()).cbrt(); 3],
        [factor] => [factor; 3],
        [x, y, z] => [x, y, z],
        _ => return None,
    };
    factors.iter().all(|&factor| factor > 0.0 && factor < 1e100).then_some(factors)
}

/// The name and count of each species. Both may take several lines. It stops on the line after them.
fn read_species(text: &mut Text, frame: &mut Frame) -> Result<Vec<(String, usize)>> {
    let (mut names, mut counts) = (Vec::new(), Vec::new());
    loop {
        next_line(text, "line Direct or Cartesian")?;
        let numbers = leading_numbers(text.line()).count();
        if numbers == 0 && !counts.is_empty() {
            break;
        } else if numbers == 0 {
            // The name of the potential and its hash may follow the element, as in Fe_pv/8a2c.
            names.extend(words(text).map(|word| word.split(['_', '/', '.']).next().unwrap_or_default().to_owned()));
        }
        for word in words(text).take(numbers) {
            counts.push(text.atom_count(word, "the count of a species")?);
        }
    }
    frame.species_are_elements = !names.is_empty();
    if names.is_empty() {
        frame.notes.push("the file names no species, so they are numbered from 1".into());
        names = (1..=counts.len()).map(|number| number.to_string()).collect();
    } else if names.len() != counts.len() {
        return Err(text.error(format!("there are {} species, but {} counts", names.len(), counts.len())));
    }
    Ok(names.into_iter().zip(counts).collect())
}

//! What holds for any bytes at all. The seeded tests and the fuzz targets share it.

use std::io::Cursor;

use pme_io::{Format, Frame, Reader, Result, Text};

pub fn text(bytes: &[u8]) -> Result<Text> {
    Text::new("file", Cursor::new(bytes.to_vec()))
}

/// All frames of a file. A form feed parts a prmtop or PSF file from its coordinates.
pub fn frames(bytes: &[u8], format: Option<Format>) -> Result<Vec<Frame>> {
    let parts = if bytes.starts_with(&[0x1f, 0x8b]) { 1 } else { 2 };
    let mut files = bytes.splitn(parts, |&byte| byte == b'\x0c').map(text);
    let first = files.next().unwrap()?;
    let mut reader = match format {
        Some(format) => Reader::with_format(first, format),
        None => Reader::new(first)?,
    };
    if let Some(coordinates) = files.next() {
        reader = reader.with_coordinates(coordinates?)?;
    }
    std::iter::from_fn(|| reader.next_frame().transpose()).collect()
}

/// Both as the given format and as whichever they look like, the bytes give a clear error or consistent frames.
#[allow(dead_code, reason = "each fuzz target uses one of the checks")]
pub fn check_frames(bytes: &[u8], format: Format) {
    for frame in [Some(format), None].into_iter().flat_map(|format| checked(bytes, |bytes| frames(bytes, format))) {
        let atoms = frame.positions.len();
        assert!(frame.positions.iter().chain(frame.lattice.iter().flatten()).flatten().all(|x| x.is_finite()));
        for values in frame.column_names().filter_map(|name| frame.column(name)) {
            assert!(values.len() == atoms && values.iter().all(|value| value.is_finite()));
        }
        assert!((0..atoms).all(|atom| frame.species_name(atom).is_some() == frame.species_name(0).is_some()));
        assert!(frame.dipoles.iter().all(|all| all.len() == atoms && all.as_flattened().iter().all(|x| x.is_finite())));
        assert!(frame.notes.iter().all(|note| note.len() < 1000 && !note.contains(char::is_control)));
        let bonded = frame.bonded_pairs([0.0; 3]).unwrap_or_default();
        assert!(frame.pairs.iter().chain(&bonded).flat_map(|pair| pair.atoms).all(|atom| atom < atoms));
    }
}

/// The bytes give a clear error, or finite rows.
#[allow(dead_code, reason = "each fuzz target uses one of the checks")]
pub fn check_tables(bytes: &[u8]) {
    assert!(checked(bytes, |bytes| pme_io::read_pairs(text(bytes)?)).iter().all(|pair| pair.scale.is_finite()));
    assert!(checked(bytes, |bytes| pme_io::read_points(text(bytes)?)).iter().flatten().all(|x| x.is_finite()));
}

/// An error is one short, printable line that names the file. Line ends of Windows change nothing.
fn checked<T: PartialEq + std::fmt::Debug>(bytes: &[u8], read: impl Fn(&[u8]) -> Result<Vec<T>>) -> Vec<T> {
    let outcome = read(bytes).map_err(|error| error.to_string());
    if let Err(message) = &outcome {
        assert!(message.starts_with("file:") && message.len() < 1000 && !message.contains(char::is_control));
    }
    if let Some(text) = std::str::from_utf8(bytes).ok().filter(|text| !text.contains(['\r', '\0'])) {
        assert_eq!(read(text.replace('\n', "\r\n").as_bytes()).map_err(|error| error.to_string()), outcome);
    }
    outcome.unwrap_or_default()
}

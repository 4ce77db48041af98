//! Plain tables of three columns, between spaces, commas or semicolons, with `#` comments.

use pme_core::ScaledPair;

use crate::{Result, Text};

/// Reads rows of `i j scale`, with atoms counted from 0.
pub fn read_pairs(mut text: Text) -> Result<Vec<ScaledPair>> {
    let mut pairs = Vec::new();
    while text.advance_to_data()? {
        let [i, j, scale] = three_words(&text, "i j scale")?;
        pairs.push(ScaledPair::new(
            text.count(i, "the first atom")?,
            text.count(j, "the second atom")?,
            text.real(scale, "the scale")?,
        ));
    }
    Ok(pairs)
}

/// Reads rows of `x y z`.
pub fn read_points(mut text: Text) -> Result<Vec<[f64; 3]>> {
    let mut points = Vec::new();
    while text.advance_to_data()? {
        let [x, y, z] = three_words(&text, "x y z")?.map(|word| text.real(word, "a coordinate"));
        points.push([x?, y?, z?]);
    }
    Ok(points)
}

fn three_words<'a>(text: &'a Text, layout: &str) -> Result<[&'a str; 3]> {
    let row = text.data();
    let separator = [';', ','].into_iter().find(|&separator| row.matches(separator).count() == 2);
    let parts = row.split(|letter: char| separator.map_or(letter.is_ascii_whitespace(), |mark| letter == mark));
    let mut words = parts.map(str::trim_ascii).filter(|word| !word.is_empty());
    let count = words.clone().count();
    match [words.next(), words.next(), words.next(), words.next()] {
        [Some(first), Some(second), Some(third), None] => Ok([first, second, third]),
        _ => Err(text.error(format!("a row needs three values, `{layout}`, but this has {count}"))),
    }
}

//! Numbers, as programs in any language write them.

use crate::{Result, Text};

/// The most atoms in a frame.
const MAX_ATOMS: usize = 1_000_000_000;

/// Each of these reads a `word` of the present line. Its error calls the word `what`.
impl Text {
    /// A finite number, which may have a Fortran exponent such as `1.0D-3`.
    pub(crate) fn real(&self, word: &str, what: &str) -> Result<f64> {
        parse_real(word).ok_or_else(|| {
            let has_comma = parse_real(&word.replace(',', ".")).is_some();
            let hint = if has_comma { "; write it with a decimal point" } else { "" };
            self.error(format!("{what} is {}, which is not a finite number{hint}", quoted(word)))
        })
    }

    /// A number so far within the range of `f64` that sums and products of three such are finite.
    pub(crate) fn length(&self, word: &str, what: &str) -> Result<f64> {
        match self.real(word, what)? {
            length if length.abs() < 1e100 => Ok(length),
            length => Err(self.error(format!("{what} is {length:e}, which is out of range"))),
        }
    }

    /// A whole number, which may be written as a real one, as NumPy and spreadsheets do.
    pub(crate) fn whole(&self, word: &str, what: &str) -> Result<i64> {
        let as_real =
            || parse_real(word).filter(|value| value.fract() == 0.0 && value.abs() < 9e15).map(|value| value as i64);
        word.parse()
            .ok()
            .or_else(as_real)
            .ok_or_else(|| self.error(format!("{what} is {}, which is not a whole number", quoted(word))))
    }

    /// A count or an index: a whole number from zero up.
    pub(crate) fn count(&self, word: &str, what: &str) -> Result<usize> {
        let number = self.whole(word, what)?;
        usize::try_from(number).map_err(|_| self.error(format!("{what} is {number}, which is negative")))
    }

    /// A number of atoms within the limit.
    pub(crate) fn atom_count(&self, word: &str, what: &str) -> Result<usize> {
        match self.count(word, what)? {
            count @ ..=MAX_ATOMS => Ok(count),
            count => Err(self.error(format!("{count} atoms are past the limit of {MAX_ATOMS}"))),
        }
    }
}

pub(crate) fn parse_real(word: &str) -> Option<f64> {
    word.parse().or_else(|_| word.replace(['d', 'D'], "e").parse()).ok().filter(|value: &f64| value.is_finite())
}

/// A user's word for a message: cut short, with control characters escaped.
pub(crate) fn quoted(word: &str) -> String {
    const SHOWN: usize = 40;
    format!(
        "{:?}{}",
        word.chars().take(SHOWN).collect::<String>(),
        if word.chars().nth(SHOWN).is_some() { "…" } else { "" }
    )
}

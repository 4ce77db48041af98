//! Numbers as users type and read them.

use std::str::FromStr;

/// Values between commas or spaces.
pub fn list<T: FromStr>(text: &str) -> Result<Vec<T>, String> {
    let words = text.split([',', ' ']).filter(|word| !word.is_empty());
    words.map(|word| word.parse().map_err(|_| format!("{word:?} is not a valid number here"))).collect()
}

/// `value` to some significant `digits`, with an exponent only where that is shorter.
pub fn number(value: f64, digits: usize) -> String {
    match value.abs().log10().floor() {
        _ if value == 0.0 => "0".into(),
        exponent if (-3.0..digits as f64).contains(&exponent) => {
            format!("{value:.*}", (digits as f64 - 1.0 - exponent) as usize)
        }
        _ => format!("{value:.*e}", digits - 1),
    }
}

//! Tables of three columns, as people type them and as spreadsheets, pandas and R save them.

use pme_core::ScaledPair;

use crate::number::parse_real;
use crate::{Result, Text};

/// At the start of a row, they would pass for comments.
const FAILED_CELLS: [&str; 7] = ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];

/// Reads rows of `i j scale`, with atoms counted from 0.
pub fn read_pairs(mut text: Text) -> Result<Vec<ScaledPair>> {
    read_rows(&mut text, ["i", "j", "scale"], 2, |text, [i, j, scale]| {
        Ok(ScaledPair::new(
            text.count(i, "the first atom")?,
            text.count(j, "the second atom")?,
            text.real(scale, "the scale")?,
        ))
    })
}

/// Reads rows of `x y z`.
pub fn read_points(mut text: Text) -> Result<Vec<[f64; 3]>> {
    read_rows(&mut text, ["x", "y", "z"], 0, |text, row| {
        let [x, y, z] = row.map(|word| text.real(word, "a coordinate"));
        Ok([x?, y?, z?])
    })
}

/// Where the three values are, among so many cells of a row.
struct Layout {
    columns: [usize; 3],
    width: usize,
}

impl Layout {
    const PLAIN: Self = Self { columns: [0, 1, 2], width: 3 };

    /// By the `names` if a `header` has them all, and else in their order, after any index.
    fn of(header: &[&str], names: [&str; 3]) -> Self {
        let column = |name: &str| {
            let is_named = |cell: &&str| {
                cell.split([' ', '(', '[', '/']).next().is_some_and(|word| word.eq_ignore_ascii_case(name))
            };
            header.iter().position(is_named)
        };
        match (names.map(column), header) {
            ([Some(first), Some(second), Some(third)], _) => {
                Self { columns: [first, second, third], width: header.len() }
            }
            (_, ["" | "index" | "Unnamed: 0", _, _, _]) => Self { columns: [1, 2, 3], width: 4 },
            _ => Self::PLAIN,
        }
    }
}

/// The values from `first_real` on are real numbers.
fn read_rows<T>(
    text: &mut Text,
    names: [&str; 3],
    first_real: usize,
    read_row: impl Fn(&Text, [&str; 3]) -> Result<T>,
) -> Result<Vec<T>> {
    let (mut rows, mut layout, mut doubtful_header) = (Vec::new(), Layout::PLAIN, None);
    while text.advance_to_content()? {
        if let Some(failure) =
            FAILED_CELLS.into_iter().find(|failure| text.line().trim_ascii_start().starts_with(failure))
        {
            return Err(text.error(format!("a value is the spreadsheet's error {failure}")));
        }
        let cells = cells(text.line().split('#').next().unwrap_or_default());
        let is_number = |cell: &&str| cell.parse::<f64>().is_ok() || parse_real(&cell.replace(',', ".")).is_some();
        let has_index = rows.is_empty() && cells == ["", "0", "1", "2"] && layout.width == 3;
        if cells.is_empty() {
            continue;
        } else if has_index || (rows.is_empty() && !cells.iter().any(is_number)) {
            layout = Layout::of(&cells, names);
            continue;
        }
        let (is_spaced, columns) = (!text.line().contains([',', ';']), layout.columns);
        // A row may be indented by a tab, and a header may have units between spaces.
        let cells = &cells[usize::from(is_spaced && cells[0].is_empty())..];
        let columns = if is_spaced && cells.len() == 3 && layout.width > 3 { Layout::PLAIN.columns } else { columns };
        if cells.len() > layout.width
            || columns.iter().any(|&column| cells.get(column).is_none_or(|cell| cell.is_empty()))
        {
            let count = cells.iter().filter(|cell| !cell.is_empty()).count();
            return Err(text.error(format!("a row needs three values, `{}`, but this has {count}", names.join(" "))));
        }
        let values = columns.map(|column| cells[column]);
        if rows.is_empty() && text.line_number() == 1 && text.data() == "0,1,2" {
            doubtful_header = Some(text.line_number());
        } else if !values[first_real..].iter().all(|value| value.contains(['.', 'e'])) {
            doubtful_header = None;
        }
        rows.push(read_row(text, values)?);
    }
    match doubtful_header.filter(|_| rows.len() > 1) {
        Some(line) => Err(text.error_in_line(
            line,
            "this may be a row, or the header that pandas gives an array; delete it, or write 2.0",
        )),
        None => Ok(rows),
    }
}

/// Without their quotes, and without empty ones at the end. Commas part only what has no spaces within, since they may
/// be decimal commas.
fn cells(row: &str) -> Vec<&str> {
    let split = |is_separator: &dyn Fn(char) -> bool| {
        let mut is_quoted = false;
        let parts = row.split(move |letter: char| {
            is_quoted ^= letter == '"';
            !is_quoted && is_separator(letter)
        });
        parts.map(str::trim_ascii).collect::<Vec<_>>()
    };
    let is_one_value = |cell: &&str| {
        !cell.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)) || !cell.contains(char::is_whitespace)
    };
    let by_mark = [';', ',']
        .into_iter()
        .map(|mark| split(&|letter| letter == mark))
        .find(|cells| cells.len() > 1 && cells.iter().all(is_one_value));
    let mut cells = by_mark.unwrap_or_else(|| {
        let words = split(&|letter| letter.is_ascii_whitespace()).into_iter().filter(|word| !word.is_empty());
        // pandas leaves the name of its index empty.
        row.starts_with('\t').then_some("").into_iter().chain(words).collect()
    });
    cells.iter_mut().for_each(|cell| *cell = cell.trim_matches('"').trim_ascii());
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

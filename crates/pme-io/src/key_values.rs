//! The comment line of extended XYZ: `key=value` pairs, with quotes, escapes and brackets, amid any other text.

/// A key without its quotes, and its value without the outermost quotes or brackets. One that is never closed has the
/// rest of the line as its error.
pub(crate) type Pair<'a> = (&'a str, Result<&'a str, &'a str>);

pub(crate) fn key_values(mut rest: &str) -> impl Iterator<Item = Pair<'_>> {
    let is_gap = |c: char| c.is_ascii_whitespace() || ",;".contains(c);
    std::iter::from_fn(move || {
        loop {
            rest = rest.trim_start_matches(is_gap);
            if rest.is_empty() {
                return None;
            }
            // A quote that is never closed is part of free text.
            let (key, end) = match rest.starts_with('"').then(|| enclosed_end(rest)).flatten() {
                Some(end) => (&rest[1..end - 1], end),
                None => {
                    let end = bare_end(rest, |c| is_gap(c) || c == '=');
                    (&rest[..end], end)
                }
            };
            rest = rest[end..].trim_ascii_start();
            if let Some(value) = rest.strip_prefix('=').map(str::trim_ascii_start) {
                let is_enclosed = value.starts_with(['"', '\'', '{', '[']);
                let end =
                    if is_enclosed { enclosed_end(value) } else { Some(bare_end(value, |c| c.is_ascii_whitespace())) };
                rest = &value[end.unwrap_or(value.len())..];
                return Some((
                    key,
                    end.map(|end| if is_enclosed { &value[1..end - 1] } else { &value[..end] }).ok_or(value),
                ));
            }
        }
    })
}

/// The length of `text` up to the first character that `ends` it and is not escaped.
fn bare_end(text: &str, ends: impl Fn(char) -> bool) -> usize {
    let mut is_escaped = false;
    let is_end = |&(_, letter): &(usize, char)| {
        let was_escaped = is_escaped;
        is_escaped = !was_escaped && letter == '\\';
        !was_escaped && ends(letter)
    };
    text.char_indices().find(is_end).map_or(text.len(), |(end, _)| end)
}

/// The length of the string or array that starts `text`, with its quotes or brackets.
fn enclosed_end(text: &str) -> Option<usize> {
    let (mut depth, mut quote, mut is_escaped) = (0, None, false);
    let closes = |(place, byte): (usize, u8)| {
        match (byte, quote) {
            _ if std::mem::take(&mut is_escaped) => {}
            (b'\\', _) => is_escaped = true,
            (_, Some(open)) => quote = quote.filter(|_| byte != open),
            (b'"', _) => quote = Some(byte),
            (b'\'', _) if place == 0 => quote = Some(byte),
            (b'[' | b'{', _) => depth += 1,
            (b']' | b'}', _) => depth -= 1,
            _ => {}
        }
        depth == 0 && quote.is_none()
    };
    text.bytes().enumerate().position(closes).map(|last| last + 1)
}

//! Lines: the one place that knows how text files differ between editors and systems.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use crate::{Error, Result};

/// The most bytes in a line.
const MAX_LINE: usize = 1 << 20;
/// The start of a file, from which its encoding and format are told.
const HEAD: usize = 1 << 16;
/// This many lines of one length are a table in fixed columns.
const TABLE_ROWS: usize = 4;

/// A text file, read line by line.
///
/// It may be packed by gzip, be UTF-8 or UTF-16, with or without a byte-order mark, and have any line ends. Other bytes, such as accents
/// of an old code page in a title, are read as U+FFFD.
pub struct Text {
    name: String,
    head: String,
    reader: Box<dyn BufRead + Send>,
    bytes: Vec<u8>,
    line: String,
    above: String,
    /// How many lines in a row, up to the one above, have its length.
    aligned: usize,
    number: usize,
    /// Whether the last line ended in CR, so that an LF next belongs to it.
    after_return: bool,
}

impl Text {
    /// Opens a file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        Self::new(&name, File::open(path).map_err(|error| Error::in_file(&name, error))?)
    }

    /// Reads from any source. Errors call it `name`.
    pub fn new(name: &str, source: impl Read + Send + 'static) -> Result<Self> {
        let mut source: Box<dyn Read + Send> = Box::new(source);
        let mut head = head_of(name, &mut source)?;
        if head.starts_with(&[0x1f, 0x8b]) {
            source = Box::new(Unpacked(MultiGzDecoder::new(Cursor::new(head).chain(source))));
            head = head_of(name, &mut source)?;
        }
        let encoding = match head[..] {
            [0x1f, 0x8b, ..]
            | [b'P', b'K', 3, 4, ..]
            | [0xfd, b'7', b'z', ..]
            | [0x28, 0xb5, 0x2f, 0xfd, ..]
            | [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => {
                return Err(Error::in_file(name, "this is an archive, and only plain gzip is read; unpack it first"));
            }
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                return Err(Error::in_file(name, "this is UTF-32 text; save it as UTF-8"));
            }
            [b'C', b'D', b'F', 1 | 2 | 5, ..] | [0x89, b'H', b'D', b'F', ..] => {
                return Err(Error::in_file(
                    name,
                    "this is a NetCDF file; `cpptraj -p PRMTOP -y FILE -x OUT.rst7` converts it to text",
                ));
            }
            [1..=255, 0, 1..=255, 0, ..] => Some(encoding_rs::UTF_16LE),
            [0, 1..=255, 0, 1..=255, ..] => Some(encoding_rs::UTF_16BE),
            _ => None,
        };
        let mut decoding = DecodeReaderBytesBuilder::new();
        decoding.encoding(encoding).bom_override(true).utf8_passthru(true).strip_bom(true);
        let mut decoded = decoding.build(Cursor::new(head).chain(source));
        let head = head_of(name, &mut decoded)?;
        let head_text = String::from_utf8_lossy(&head)
            .split(['\n', '\r'])
            .flat_map(|line| line.chars().filter_map(plain).chain(['\n']))
            .collect();
        let reader = Box::new(BufReader::with_capacity(HEAD, Cursor::new(head).chain(decoded)));
        Ok(Self {
            name: name.to_owned(),
            head: head_text,
            reader,
            bytes: Vec::new(),
            line: String::new(),
            above: String::new(),
            aligned: 0,
            number: 0,
            after_return: false,
        })
    }

    /// Moves to the next line, and returns false at the end of the file.
    pub(crate) fn advance(&mut self) -> Result<bool> {
        self.bytes.clear();
        let ended = self.read_line().map_err(|error| Error::in_file(&self.name, error))?;
        if !ended && self.bytes.is_empty() {
            self.line.clear();
            return Ok(false);
        }
        self.number += 1;
        if self.bytes.len() > MAX_LINE {
            return Err(self.error(format!("the line is longer than the limit of {MAX_LINE} bytes")));
        }
        self.aligned = if self.line.len() == self.above.len() { self.aligned + 1 } else { 1 };
        std::mem::swap(&mut self.line, &mut self.above);
        self.line.clear();
        match std::str::from_utf8(&self.bytes) {
            Ok(line) if line.is_ascii() => self.line.push_str(line),
            _ => self.line.extend(String::from_utf8_lossy(&self.bytes).chars().filter_map(plain)),
        }
        // Old DOS tools end a file with Ctrl-Z.
        if !ended && self.line.ends_with('\x1a') {
            self.line.pop();
        }
        if !ended && self.aligned >= TABLE_ROWS && ends_within_number(&self.line, &self.above) {
            return Err(self.error("the file seems cut short within its last number; if it is whole, end this line"));
        }
        Ok(true)
    }

    /// Returns whether the line had an end. It stops soon after the line has grown too long.
    fn read_line(&mut self) -> io::Result<bool> {
        while self.bytes.len() <= MAX_LINE {
            let buffer = self.reader.fill_buf()?;
            if buffer.is_empty() {
                break;
            }
            let start = usize::from(std::mem::take(&mut self.after_return) && buffer[0] == b'\n');
            let end = memchr::memchr2(b'\n', b'\r', &buffer[start..]).map(|end| start + end);
            self.bytes.extend_from_slice(&buffer[start..end.unwrap_or(buffer.len())]);
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            let used = end.map_or(buffer.len(), |end| end + 1);
            self.reader.consume(used);
            if end.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line that is not blank.
    pub(crate) fn advance_to_content(&mut self) -> Result<bool> {
        while self.advance()? {
            if !self.line.trim_ascii().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line that has more than a `#` comment.
    pub(crate) fn advance_to_data(&mut self) -> Result<bool> {
        while self.advance()? {
            if !self.data().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn line(&self) -> &str {
        &self.line
    }

    /// The line without its `#` comment and surrounding space.
    pub(crate) fn data(&self) -> &str {
        self.line.split('#').next().unwrap_or_default().trim_ascii()
    }

    /// The start of the file.
    pub(crate) fn head(&self) -> &str {
        &self.head
    }

    pub(crate) fn line_number(&self) -> usize {
        self.number
    }

    pub(crate) fn error_in_file(&self, cause: impl ToString) -> Error {
        Error::in_file(&self.name, cause)
    }

    pub(crate) fn error_in_line(&self, line: usize, cause: impl ToString) -> Error {
        Error { line: Some(line).filter(|&line| line > 0), ..self.error_in_file(cause) }
    }

    /// An error in the present line.
    pub(crate) fn error(&self, cause: impl ToString) -> Error {
        self.error_in_line(self.number, cause)
    }
}

fn head_of(name: &str, source: &mut impl Read) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    source.take(HEAD as u64).read_to_end(&mut head).map_err(|error| Error::in_file(name, error))?;
    Ok(head)
}

/// Says in its errors that they come from unpacking.
struct Unpacked<R>(MultiGzDecoder<R>);

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let explained = |error: io::Error| {
            io::Error::new(error.kind(), format!("the gzip archive is damaged or cut short: {error}"))
        };
        self.0.read(buffer).map_err(explained)
    }
}

/// Undoes what word processors and web pages do to spaces, quotes and minus signs.
fn plain(character: char) -> Option<char> {
    match character {
        '\u{feff}' | '\u{200b}' => None,
        '\u{2212}' => Some('-'),
        '\u{201c}' | '\u{201d}' => Some('"'),
        _ if character.is_whitespace() => Some(' '),
        _ => Some(character),
    }
}

/// Whether `line` follows the fixed columns of the one `above`, and stops short of the decimals of a number there.
fn ends_within_number(line: &str, above: &str) -> bool {
    let points = |text: &str| text.match_indices('.').map(|(column, _)| column).collect::<Vec<_>>();
    let Some((shared, lost)) = above.split_at_checked(line.len()) else { return false };
    let number = [shared.rsplit(' ').next(), lost.split(' ').next()].map(Option::unwrap_or_default).concat();
    // Few decimals are typed by hand, and many are the shortest form of a float. Both vary from line to line.
    let is_formatted = number.split_once('.').is_some_and(|(_, decimals)| (3..=12).contains(&decimals.len()));
    is_formatted
        && !lost.is_empty()
        && !lost.starts_with(' ')
        && points(line).len() > 1
        && points(line) == points(shared)
}

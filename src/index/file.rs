//! Reads a CDX or CDXJ file line by line, plain or gzip.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;

use flate2::bufread::MultiGzDecoder;

use super::{Layout, Row};
use crate::canonicalise::as_text;

const BUFFER: usize = 256 << 10;
const MAX_LINE: u64 = 1 << 20;

/// What one line of a file is.
pub(crate) enum FileLine<'l> {
    Header,
    Row(&'l Row<&'l str>),
    Blank,
    Unreadable,
}

/// Calls `each` with every line's number, bytes and meaning.
pub(crate) fn read_file(
    input: impl Read,
    mut each: impl FnMut(u64, &[u8], FileLine<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let mut input = BufReader::with_capacity(BUFFER, input);
    let mut input: Box<dyn BufRead> = match input.fill_buf()? {
        [0x1f, ..] => Box::new(BufReader::with_capacity(BUFFER, MultiGzDecoder::new(input))),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
            return Err(io::Error::other("the file is UTF-16; an index must be saved as UTF-8"));
        }
        _ => Box::new(input),
    };
    let (mut bytes, mut layout) = (Vec::new(), None);
    for number in 1.. {
        bytes.clear();
        let at_line = |error: io::Error| io::Error::other(format!("line {number}: {error}"));
        if input.by_ref().take(MAX_LINE).read_until(b'\n', &mut bytes).map_err(at_line)? == 0 {
            break;
        }
        if bytes.len() as u64 == MAX_LINE && !bytes.ends_with(b"\n") {
            input.skip_until(b'\n').map_err(at_line)?;
            each(number, &bytes, FileLine::Unreadable)?;
            continue;
        }
        let text =
            as_text(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii());
        if let Some(letters) = text.strip_prefix("CDX ") {
            // Files joined with `cat` have headers in the middle.
            let named = Layout::of_letters(letters).ok_or_else(|| {
                at_line(io::Error::other("the header names no URL (a) or no date (b)"))
            })?;
            layout = Some(Arc::new(named));
            each(number, &bytes, FileLine::Header)?;
        } else if let Some(row) = Row::parse(&*text, layout.as_ref()) {
            each(number, &bytes, FileLine::Row(&row))?;
        } else {
            each(
                number,
                &bytes,
                if text.is_empty() { FileLine::Blank } else { FileLine::Unreadable },
            )?;
        }
    }
    Ok(())
}

//! The rows of a body that may be too large to hold. Tables and JSON lines are read as they arrive, and the other
//! formats whole.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read};

use nearway_protocol::{Error, ObjectEdit, Result};

use super::framing::{MAX_ROW_BYTES, Source};
use super::{MAX_BULK_BYTES, json, table};
use crate::http::body::{Body, Media};
use crate::http::buffer::BODIES;
use crate::http::stream::{Refunds, Stream, read_error};
use crate::http::views::ColumnsTaken;

/// The start by which the format and the columns are judged.
const HEAD_BYTES: usize = 8 << 20;

/// Keeps the error of its input, which a reader of rows would blame on one row.
struct Watched<'a, R>(R, &'a Cell<Option<Error>>);

impl<R: Read> Read for Watched<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|fault| {
            let error = read_error(fault);
            self.1.set(Some(error.clone()));
            io::Error::other(error)
        })
    }
}

/// Blocks. An error means that the body as a whole cannot be read, though some rows may have been given.
pub fn read(
    (stream, media): (Stream, Media),
    source: Source<'_>,
    mut each: impl FnMut(u32, Result<ObjectEdit>),
) -> Result<ColumnsTaken> {
    let (mut taken, mut body) = (ColumnsTaken::new(), Body { media, bytes: BODIES.buffer(MAX_BULK_BYTES) });
    let Some(mut input) = stream.into_reader(&Refunds::default())? else { return Ok(taken) };
    io::copy(&mut input.by_ref().take(HEAD_BYTES as u64), &mut body.bytes).map_err(read_error)?;
    // Under curl's default content type it may be any text.
    let first = body.bytes.iter().copied().find(u8::is_ascii_graphic);
    if media == Media::Json && !matches!(first, Some(b'{' | b'[')) {
        body.media = Media::Table;
    }
    let head = body.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body.bytes);
    let is_long_utf8 = body.bytes.len() == HEAD_BYTES && !head[..16].contains(&0);
    let has_lines =
        || media == Media::JsonLines || (first == Some(b'{') && json::has_a_whole_row(&String::from_utf8_lossy(head)));
    if body.media == Media::Table {
        let fault = Cell::new(None);
        let input = Watched(Read::chain(&body.bytes[..], input), &fault);
        table::rows(&body.bytes, input, source, &mut taken)?.for_each(|(row, edit)| each(row, edit));
        fault.take().map_or(Ok(()), Err)?;
    } else if media != Media::MessagePack && is_long_utf8 && has_lines() {
        source.without_choices()?;
        read_lines(BufReader::new(head.chain(input)), source, each).map_err(read_error)?;
    } else {
        io::copy(&mut input, &mut body.bytes).map_err(read_error)?;
        super::rows(&body, &super::text(&body)?, source, &mut taken)?.for_each(|(row, edit)| each(row, edit));
    }
    Ok(taken)
}

fn read_lines(
    mut input: impl BufRead,
    source: Source<'_>,
    mut each: impl FnMut(u32, Result<ObjectEdit>),
) -> io::Result<()> {
    let (mut line, mut number) = (Vec::new(), 0_u32);
    while input.by_ref().take(MAX_ROW_BYTES as u64 + 2).read_until(b'\n', &mut line)? > 0 {
        if !line.ends_with(b"\n") {
            input.skip_until(b'\n')?;
        }
        number = number.saturating_add(1);
        if !line.trim_ascii().is_empty() {
            let text = str::from_utf8(&line).map_err(|_| Error::invalid("the row is not UTF-8 text"));
            each(number, text.and_then(|text| json::line(text, source)));
        }
        line.clear();
    }
    Ok(())
}

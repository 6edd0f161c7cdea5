//! Objects from CSV. Columns that are not an object's own fields become props, and rows are numbered by their line.

use std::collections::HashSet;
use std::io::Read;

use jiff::tz::TimeZone;
use nearway_import::table::{self, Cell, Column, Layout, Row, Table, is_same_name};
use nearway_import::text::excerpt;
use nearway_import::time::{self, DateOrder};
use nearway_map::{Location, Name};
use nearway_protocol::{Error, ObjectEdit, PropsChange, PropsEdit, Result, Value};

use super::columns;
use super::framing::Source;
use crate::http::views::ColumnsTaken;
use crate::http::{fields, number};
use crate::service::Rows;

const OPTIONAL: [Column; 8] =
    [Column::Lat, Column::Lon, Column::Heading, Column::Time, Column::Node, Column::From, Column::To, Column::Fraction];
/// The rows from which the meaning of an unusual column is judged.
const SAMPLE_ROWS: usize = 1000;

/// How the rows of one table are read.
#[derive(Default)]
struct Reader {
    /// The columns without a usual name, which become props.
    names: Vec<Name>,
    /// Those of `names` that also hold a field.
    recognised: Vec<(Column, usize)>,
    geometry: Option<usize>,
    accuracy: Option<usize>,
    order: Option<DateOrder>,
}

/// The first value in each of the other columns, and whether an id comes twice. Under the name of a time, the first
/// moment counts, since a tracker without a fix may send 1970.
fn sample(mut table: Table<&[u8]>, names: &[Name], zone: &TimeZone) -> (Vec<String>, bool) {
    let (mut cells, mut ids, mut has_repeats) = (vec![String::new(); names.len()], HashSet::new(), false);
    let mut lacks_moment: Vec<bool> = names.iter().map(|name| columns::may_be_time(name)).collect();
    for _ in 0..SAMPLE_ROWS {
        let Ok(Some((_, row))) = table.next_row() else { break };
        let Ok(row) = row else { continue };
        has_repeats |= row.get(Column::Id).is_some_and(|id| !ids.insert(Name::from(id.text().unwrap_or_default())));
        for ((first, lacks_moment), cell) in cells.iter_mut().zip(&mut lacks_moment).zip(row.others()) {
            let text = || cell.text().unwrap_or_default();
            let is_first_moment = *lacks_moment && is_moment(text(), zone);
            if is_first_moment || number::means_unknown(first) {
                (*first, *lacks_moment) = (text().into(), *lacks_moment && !is_first_moment);
            }
        }
    }
    (cells, has_repeats)
}

/// Reads all of `input`. What its columns mean is judged by `bytes`, which are its start or the whole.
pub fn rows<'a>(bytes: &[u8], input: impl Read + 'a, source: Source<'a>, taken: &mut ColumnsTaken) -> Result<Rows<'a>> {
    // Rows that have lost their line ends would pass for one long header, and be dropped without a word.
    if is_one_line(bytes) && bytes.iter().any(u8::is_ascii_digit) {
        return Err(all_on_one_line());
    }
    let layout = Layout { required: &[Column::Id], optional: &OPTIONAL, chosen: source.chosen, headerless: false };
    let open = || Table::open(bytes, &layout);
    let table = Table::open(input, &layout)?;
    let mut reader = Reader { names: table.other_names()?.into_iter().map(Name::from).collect(), ..Reader::default() };
    reader.accuracy = reader.names.iter().position(|name| is_same_name(name, "accuracy"));
    if !reader.names.is_empty() || source.geometry.is_some() {
        reader.recognise(&table, &layout, sample(open()?, &reader.names, source.zone), source)?;
    }
    if table.has(Column::Time) || reader.has(Column::Time) {
        reader.order = reader.date_order(open()?);
    }
    let recognised = reader.recognised.iter().map(|&(field, index)| (field, reader.names[index].as_str()));
    taken.extend(table.found().chain(recognised).map(|(field, name)| (field.name(), name.into())));
    taken.extend(reader.geometry.map(|index| ("geometry", reader.names[index].to_string())));
    Ok(numbered(table, move |row| reader.edit(row, source.zone)))
}

pub fn is_one_line(bytes: &[u8]) -> bool {
    !bytes.contains(&b'\n') && !bytes.contains(&b'\r')
}

pub fn all_on_one_line() -> Error {
    Error::invalid("the table is all on one line; with curl use --data-binary, since -d drops line ends")
}

pub fn numbered<'a, T>(mut table: Table<impl Read + 'a>, read: impl Fn(Row<'_>) -> Result<T> + 'a) -> Rows<'a, T> {
    let (mut line, mut has_ended) = (0, false);
    Box::new(std::iter::from_fn(move || {
        if has_ended {
            return None;
        }
        let row = match table.next_row() {
            Ok(row) => row?,
            Err(error) => {
                has_ended = true;
                (line + 1, Err(error))
            }
        };
        line = row.0;
        Some((line as u32, row.1.and_then(&read)))
    }))
}

impl Reader {
    fn has(&self, field: Column) -> bool {
        self.recognised.iter().any(|&(own, _)| own == field)
    }

    /// Looks for the fields that the header lacks, and fails if one seems to be there and cannot be read.
    fn recognise(
        &mut self,
        table: &Table<impl Read>,
        layout: &Layout,
        (cells, has_repeats): (Vec<String>, bool),
        source: Source,
    ) -> Result<()> {
        let (names, is_open) = (&self.names, |field| !table.has(field) && layout.chosen_name(field).is_none());
        let find = |field, may_hold: &dyn Fn(&str) -> bool| match is_open(field) {
            true => Ok(columns::recognise(field, names, |index| may_hold(&cells[index]))?.map(|index| (field, index))),
            false => Ok::<_, Error>(None),
        };
        if let Some(chosen) = source.geometry.filter(|name| !name.is_empty()) {
            let absent = || Error::invalid(format!("geometry_column is `{}`, which the header lacks", excerpt(chosen)));
            self.geometry = Some(names.iter().position(|name| is_same_name(name, chosen)).ok_or_else(absent)?);
        } else if is_open(Column::Lat) && !table.has(Column::Node) && !table.has(Column::From) {
            let pair = find(Column::Lat, &|_| true)?.zip(find(Column::Lon, &|_| true)?);
            self.recognised.extend(pair.into_iter().flat_map(<[_; 2]>::from));
            let is_point = |&index: &usize| columns::is_geometry(&names[index], &cells[index]);
            self.geometry = (0..names.len()).find(is_point).filter(|_| pair.is_none() && source.geometry.is_none());
            let unread = || columns::unread_location(names, &cells, source.map.bounds());
            if let Some([lat, lon]) =
                (pair.is_none() && self.geometry.is_none() && source.geometry.is_none()).then(unread).flatten()
            {
                let (one, other) = (excerpt(&names[lat]), excerpt(&names[lon]));
                let found = if lat == lon { format!("`{one}` looks") } else { format!("`{one}` and `{other}` look") };
                return Err(Error::invalid(format!(
                    "the header has no location, but {found} like one; name the columns with lat_column and \
                     lon_column, or a WKT point with geometry_column, or send an empty lat_column if they are props"
                )));
            }
        }
        let is_moment = |text: &str| is_moment(text, source.zone);
        let has_coordinates = table.has(Column::Lat) || self.has(Column::Lat) || self.geometry.is_some();
        let heading = if has_coordinates { find(Column::Heading, &|text| text.parse::<f64>().is_ok())? } else { None };
        // Without a fix in the table, `updated_at` is a prop like any other.
        if !has_coordinates && !table.has(Column::Node) && !table.has(Column::From) {
            return Ok(());
        }
        self.recognised.extend(heading.into_iter().chain(find(Column::Time, &is_moment)?));
        // An old fix would pass for a new one, and of several rows for one object the wrong one would win.
        let is_unread_time = |(name, text): (&Name, &String)| {
            (has_repeats && is_moment(text) && (text.contains(':') || text.starts_with('1')))
                || (text.contains(':') && columns::may_be_time(name))
        };
        let unread = names.iter().zip(&cells).position(is_unread_time).filter(|_| is_open(Column::Time));
        match unread.filter(|_| !self.has(Column::Time)) {
            Some(index) => Err(Error::invalid(format!(
                "the header has no time, but `{}` looks like one; name a column of dates with times by time_column, \
                 or send an empty time_column if every row is new",
                excerpt(&names[index])
            ))),
            None => Ok(()),
        }
    }

    fn cell<'a>(&self, row: Row<'a>, field: Column) -> Option<Cell<'a>> {
        let other = || row.others().nth(self.recognised.iter().find(|&&(own, _)| own == field)?.1);
        row.get(field).or_else(|| other().filter(|cell| !cell.text().is_ok_and(number::means_unknown)))
    }

    /// The order of day and month, if some rows show it and none disagrees.
    fn date_order(&self, mut table: Table<&[u8]>) -> Option<DateOrder> {
        let mut order = None;
        while let Ok(Some((_, row))) = table.next_row() {
            let Some(text) = row.ok().and_then(|row| self.cell(row, Column::Time)?.text().ok()) else { continue };
            // A table whose times begin with a year, or are Unix time, need not be read twice.
            if order.is_none() && text.bytes().take_while(u8::is_ascii_digit).count() >= 4 {
                return None;
            }
            if time::order_shown_by(text).is_some_and(|shown| *order.get_or_insert(shown) != shown) {
                return None;
            }
        }
        order
    }

    fn location(&self, row: Row<'_>) -> Result<Option<Location>> {
        let real = |field| self.cell(row, field).map(Cell::number).transpose();
        let integer = |field| row.get(field).map(Cell::integer).transpose();
        let point = self.geometry.and_then(|index| row.others().nth(index)).filter(|cell| cell.text() != Ok(""));
        let (lat, lon) = match point {
            Some(cell) => {
                Some(columns::wkt_point(cell.text()?).ok_or_else(|| cell.fault("is not a WKT point"))?).unzip()
            }
            None => (real(Column::Lat)?, real(Column::Lon)?),
        };
        // These names are everyday words too, so the fault may lie in the header.
        let rest = || {
            let heading = self.cell(row, Column::Heading).filter(|cell| !cell.text().is_ok_and(number::means_unknown));
            let heading =
                heading.filter(|_| lat.is_some() || !self.has(Column::Heading)).map(Cell::number).transpose()?;
            let between = (integer(Column::From)?, integer(Column::To)?, real(Column::Fraction)?);
            fields::location((lat, lon, heading.and_then(number::known)), integer(Column::Node)?, between)
        };
        rest().map_err(|error| match lat.is_some() == lon.is_some() {
            true => Error::invalid(format!("{error}; a column that is meant as a prop needs another name")),
            false => error,
        })
    }

    fn edit(&self, row: Row<'_>, zone: &TimeZone) -> Result<ObjectEdit> {
        let mut props = Vec::new();
        for (name, cell) in self.names.iter().zip(row.others()) {
            props.extend(cell.value()?.map(|value| (name.clone(), Some(typed(value)))));
        }
        let accuracy = self.accuracy.and_then(|index| row.others().nth(index)?.number().ok()).and_then(number::known);
        Ok(ObjectEdit {
            accuracy: accuracy.map(|metres| metres as f32),
            id: row.require(Column::Id)?.id()?.into(),
            time: self.cell(row, Column::Time).map(|cell| cell.time_in_order(zone, self.order)).transpose()?,
            place: self.location(row)?.map(Into::into),
            props: (!props.is_empty()).then_some(PropsChange::Merge(PropsEdit(props))),
            ..ObjectEdit::default()
        })
    }
}

/// Whether a text is meant as a moment, and not a day or a duration. One that cannot be read counts too, so that its
/// row is refused and does not pass for a new fix.
pub fn is_moment(text: &str, zone: &TimeZone) -> bool {
    let parsed = time::parse_in_order(text, zone, Some(DateOrder::DayFirst));
    let is_since_2001 = parsed.is_ok_and(|time| time.0 > 1_000_000_000_000);
    match text.replace(',', ".").parse::<f64>() {
        // A spreadsheet's days since 1900, or digits such as 20250620100500.
        Ok(number) => is_since_2001 || (36_000.0..60_000.0).contains(&number) || (2e13..2.1e13).contains(&number),
        Err(_) => {
            let numbers = text.split(|letter: char| !letter.is_ascii_digit()).filter(|digits| !digits.is_empty());
            (text.contains([':', 'T']) && is_since_2001) || (text.contains(':') && numbers.count() >= 5)
        }
    }
}

fn typed(value: table::Value<'_>) -> Value {
    match value {
        table::Value::Text(text) => Value::Text(text.into()),
        table::Value::Boolean(value) => Value::Bool(value),
        table::Value::Number(number) if number as i64 as f64 == number && number.abs() < 1e18 => {
            Value::Integer(number as i64)
        }
        table::Value::Number(number) => Value::Float(number),
    }
}

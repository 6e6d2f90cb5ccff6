//! What pywb does to rows after reading them, done here to the rows that a viewer may see.
//!
//! The order is pywb's: resolve revisits, filter, clamp to dates, collapse, sort, limit. A stage
//! that looks at one row alone is left to the upstream unless an earlier one must run here.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;
use regex::Regex;

use super::row::{Record, Row, python_text, write_object};
use crate::decide::CaptureTime;
use crate::load::quoted;
use crate::recognise::IndexQuery;

const DEFAULT_LIMIT: usize = 100_000;
/// The most rows, or digests, that one query may make the gateway hold.
const MAX_HELD: usize = 200_000;
/// pywb adds these after its own stages have run.
const LATE_FIELDS: [&str; 2] = ["is_fuzzy", "access"];

#[derive(Debug, thiserror::Error)]
#[error("this query needs over {MAX_HELD} rows held at once; narrow it or lower its limit")]
pub(super) struct TooManyRows;

pub(super) struct Stages {
    /// By digest, the first capture that is not a revisit.
    originals: Option<HashMap<String, Row>>,
    filters: Vec<Filter>,
    dates: (Option<String>, Option<String>),
    collapse_time: Option<usize>,
    last_group: Option<(String, String)>,
    order: Order,
    room: usize,
}

enum Order {
    AsRead,
    Reverse(VecDeque<Row>),
    Closest { to: CaptureTime, held: BTreeMap<(u64, usize), Row>, seen: usize },
}

impl Stages {
    /// Splits a query into the part that the upstream may run and the stages to run here.
    pub fn plan(query: &IndexQuery) -> Result<(IndexQuery, Self), String> {
        let mut pushed = query.clone();
        let is_sorted = query.closest.is_some() || query.reverse;
        let mut stages = Self {
            originals: query.resolve_revisits.then(HashMap::default),
            filters: Vec::new(),
            dates: (None, None),
            collapse_time: query.collapse_time,
            last_group: None,
            order: Order::AsRead,
            room: match query.limit {
                Some(0) if !is_sorted => usize::MAX,
                limit => limit.unwrap_or(DEFAULT_LIMIT),
            },
        };
        if query.resolve_revisits {
            stages.filters = pushed
                .filters
                .drain(..)
                .map(|text| Filter::parse(&text))
                .collect::<Result<_, _>>()?;
            let padded = |date: Option<String>, fill: &str| {
                date.map(|date| format!("{date}{}", fill.get(date.len()..).unwrap_or_default()))
            };
            stages.dates = (
                padded(pushed.from.take(), "10000101000000"),
                padded(pushed.to.take(), "29991231235959"),
            );
        }
        if stages.merges_rows() {
            stages.order = match (pushed.closest.take(), std::mem::take(&mut pushed.reverse)) {
                (Some(to), _) => Order::Closest { to, held: BTreeMap::new(), seen: 0 },
                (None, true) => Order::Reverse(VecDeque::new()),
                (None, false) => Order::AsRead,
            };
        }
        Ok((pushed, stages))
    }

    fn merges_rows(&self) -> bool {
        self.originals.is_some() || self.collapse_time.is_some()
    }

    /// How many rows are likely to be read.
    pub fn appetite(&self) -> usize {
        if self.merges_rows() { usize::MAX } else { self.room }
    }

    pub fn is_satisfied(&self) -> bool {
        self.room == 0
    }

    /// Takes the next row, and gives back one that is ready to be written.
    pub fn push(&mut self, mut row: Row) -> Result<Option<Row>, TooManyRows> {
        if let Some(originals) = &mut self.originals {
            row = resolve_revisit(row, originals)?;
        }
        if !self.admits(&row) || self.collapses(&row) {
            return Ok(None);
        }
        let held = match &mut self.order {
            Order::AsRead => {
                self.room -= 1;
                return Ok(Some(row));
            }
            Order::Reverse(held) => {
                held.push_front(row);
                held.truncate(self.room);
                held.len()
            }
            Order::Closest { to, held, seen } => {
                *seen += 1;
                held.insert((row.time.0.distance(to.0), *seen), row);
                if held.len() > self.room {
                    held.pop_last();
                }
                held.len()
            }
        };
        if held > MAX_HELD { Err(TooManyRows) } else { Ok(None) }
    }

    /// After the last row: the next of those that were held for sorting.
    pub fn pop(&mut self) -> Option<Row> {
        match &mut self.order {
            Order::AsRead => None,
            Order::Reverse(held) => held.pop_front(),
            Order::Closest { held, .. } => held.pop_first().map(|(_, row)| row),
        }
    }

    fn admits(&self, row: &Row) -> bool {
        let (from, to) = &self.dates;
        from.as_deref().is_none_or(|from| row.timestamp() >= from)
            && to.as_deref().is_none_or(|to| row.timestamp() <= to)
            && self.filters.iter().all(|filter| filter.admits(row))
    }

    fn collapses(&mut self, row: &Row) -> bool {
        let Some(digits) = self.collapse_time else {
            return false;
        };
        let time = row.timestamp().get(..digits).unwrap_or(row.timestamp());
        let group = (time.to_owned(), row.record().text("status").unwrap_or_default().into_owned());
        self.last_group.replace(group.clone()) == Some(group)
    }
}

fn resolve_revisit(row: Row, originals: &mut HashMap<String, Row>) -> Result<Row, TooManyRows> {
    let mut record = row.record();
    let is_revisit = record.text("mime").as_deref() == Some("warc/revisit")
        || record.text("filename").as_deref() == Some("-");
    let digest = record.text("digest").unwrap_or_default().into_owned();
    if !is_revisit && !digest.is_empty() && !originals.contains_key(&digest) {
        if originals.len() == MAX_HELD {
            return Err(TooManyRows);
        }
        originals.insert(digest.clone(), row.clone());
    }
    let original = originals.get(&digest).filter(|_| is_revisit).map(Row::record);
    let of_original = |name: &str, absent: &str| {
        let entry = original.as_ref().and_then(|original| original.entry(name));
        entry.map_or(absent, |(_, json)| json).to_owned()
    };
    for (name, json) in record
        .0
        .iter_mut()
        .filter(|(name, _)| original.is_some() && (name == "mime" || name == "status"))
    {
        *json = of_original(name, "\"\"").into();
    }
    for field in ["length", "offset", "filename"] {
        let entry = (format!("orig.{field}").into(), of_original(field, "\"-\"").into());
        match record.0.iter().position(|(name, _)| *name == entry.0) {
            Some(at) => record.0[at] = entry,
            None => record.0.insert(early_fields(&record), entry),
        }
    }
    Ok(row.with_fields(&record))
}

fn early_fields(record: &Record<'_>) -> usize {
    record
        .0
        .iter()
        .rposition(|(name, _)| !LATE_FIELDS.contains(&&**name))
        .map_or(0, |last| last + 1)
}

/// `[!][=|~][field:]text`.
struct Filter {
    invert: bool,
    field: Option<String>,
    test: Test,
}

enum Test {
    Contains(String),
    Equals(String),
    Matches(Regex),
}

impl Filter {
    fn parse(filter: &str) -> Result<Self, String> {
        let (invert, rest) = filter.strip_prefix('!').map_or((false, filter), |rest| (true, rest));
        let (mode, rest) = rest.split_at(usize::from(rest.starts_with(['=', '~'])));
        let (field, text) = rest.split_once(':').unwrap_or(("", rest));
        let field = match field {
            "u" | "original" => "url",
            "statuscode" => "status",
            "m" | "mimetype" => "mime",
            "l" | "s" => "length",
            "o" => "offset",
            "d" => "digest",
            "t" => "timestamp",
            "k" => "urlkey",
            "f" => "filename",
            other => other,
        };
        let test = match mode {
            "=" => Test::Equals(text.to_owned()),
            "~" => Test::Matches(Regex::new(&format!("^(?:{text})")).map_err(|_| {
                format!(
                    "{} is not a regular expression that can be used with `resolveRevisits`",
                    quoted(text)
                )
            })?),
            _ => Test::Contains(text.to_owned()),
        };
        Ok(Self { invert, field: Some(field.to_owned()).filter(|field| !field.is_empty()), test })
    }

    fn admits(&self, row: &Row) -> bool {
        let mut record = row.record();
        record.0.truncate(early_fields(&record));
        let value = match &self.field {
            Some(field) => record.text(field).unwrap_or_default().into_owned(),
            // Rows from a CDX file, which alone have this column, are tested as plain text.
            None if record.entry("redirect").is_some() => {
                record.0.iter().map(|(_, json)| python_text(json)).collect::<Vec<_>>().join(" ")
            }
            None => {
                let mut whole = String::new();
                write_object(&mut whole, record.0.iter());
                whole
            }
        };
        let is_match = match &self.test {
            Test::Contains(text) => value.contains(text),
            Test::Equals(text) => value == *text,
            Test::Matches(regex) => regex.is_match(&value),
        };
        is_match != self.invert
    }
}

//! One row of pywb's index, read from its CDXJ output.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::canonicalise::POST_MARK;
use crate::decide::CaptureTime;

#[derive(Clone, Debug)]
pub(crate) struct Row {
    line: String,
    key_end: usize,
    json_start: usize,
    pub url: String,
    pub time: CaptureTime,
}

/// A row's fields in order, `urlkey` and `timestamp` first, each value still as JSON text so that
/// it is written back exactly as the upstream wrote it.
pub(super) struct Record<'r>(pub Vec<(Cow<'r, str>, Cow<'r, str>)>);

impl Row {
    /// `None` for a row that does not say what was captured and when.
    pub fn parse(line: &[u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct Named {
            url: String,
        }
        let line = str::from_utf8(line).ok()?.trim_end();
        let (key, rest) = line.split_once(' ')?;
        let (timestamp, json) = rest.split_once(' ').filter(|(_, json)| json.starts_with('{'))?;
        Some(Self {
            url: serde_json::from_str::<Named>(json).ok()?.url,
            time: CaptureTime::from_digits(timestamp).filter(|_| timestamp.len() >= 4)?,
            key_end: key.len(),
            json_start: line.len() - json.len(),
            line: line.to_owned(),
        })
    }

    pub fn key(&self) -> &str {
        &self.line[..self.key_end]
    }

    pub fn timestamp(&self) -> &str {
        &self.line[self.key_end + 1..self.json_start - 1]
    }

    /// The URL by which a GET reaches this very row. For a POST capture it holds the body.
    pub fn address(&self) -> Cow<'_, str> {
        match self.key().split_once('?').filter(|(_, query)| query.contains(POST_MARK)) {
            Some((_, query)) => {
                format!("{}?{query}", self.url.split('?').next().unwrap_or_default()).into()
            }
            None => Cow::Borrowed(&self.url),
        }
    }

    pub(super) fn line(&self) -> &str {
        &self.line
    }

    pub(super) fn record(&self) -> Record<'_> {
        let mut record =
            serde_json::from_str(&self.line[self.json_start..]).unwrap_or(Record(Vec::new()));
        let leading = [("urlkey", self.key()), ("timestamp", self.timestamp())];
        record.0.splice(..0, leading.map(|(name, value)| (name.into(), python_json(value).into())));
        record
    }

    /// The same capture with these fields after its key and timestamp.
    pub(super) fn with_fields(&self, record: &Record<'_>) -> Self {
        let mut line = self.line[..self.json_start].to_owned();
        write_object(&mut line, record.0.iter().skip(2));
        Self { line, url: self.url.clone(), ..*self }
    }
}

impl<'r> Record<'r> {
    pub fn entry(&self, name: &str) -> Option<&(Cow<'r, str>, Cow<'r, str>)> {
        self.0.iter().find(|(known, _)| known == name)
    }

    pub fn text(&self, name: &str) -> Option<Cow<'_, str>> {
        self.entry(name).map(|(_, json)| python_text(json))
    }
}

/// A JSON value as Python's `str` shows it.
pub(super) fn python_text(json: &str) -> Cow<'_, str> {
    match json {
        "null" => "None".into(),
        "true" => "True".into(),
        "false" => "False".into(),
        _ => match serde_json::from_str::<&str>(json) {
            Ok(plain) => plain.into(),
            Err(_) => serde_json::from_str::<String>(json).map_or(json.into(), Cow::Owned),
        },
    }
}

/// Text as Python's `json.dumps` writes it: ASCII only.
pub(super) fn python_json(text: &str) -> String {
    let mut json = String::with_capacity(text.len() + 2);
    for c in serde_json::Value::from(text).to_string().chars() {
        if c < '\x7f' {
            json.push(c);
        } else {
            json.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        }
    }
    json
}

pub(super) fn write_object<'e>(
    out: &mut String,
    entries: impl Iterator<Item = &'e (Cow<'e, str>, Cow<'e, str>)>,
) {
    out.push('{');
    for (position, (name, json)) in entries.enumerate() {
        out.extend([if position == 0 { "" } else { ", " }, &python_json(name), ": ", json]);
    }
    out.push('}');
}

impl<'de> Deserialize<'de> for Record<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Record(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Record<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
            self.0.push((name.into(), value.get().into()));
        }
        Ok(self)
    }
}

//! Writes rows in pywb's four formats.

use std::fmt::Write;

use super::row::{Row, python_text, write_object};
use crate::recognise::Output;

pub(super) struct Writer {
    output: Output,
    fields: Option<Vec<String>>,
    /// For a TimeMap: what stands before and after the timestamp in a memento's address.
    pub mementos: Option<(String, String)>,
    rows: usize,
}

impl Writer {
    pub fn new(output: Output, fields: Option<Vec<String>>) -> Self {
        Self { output, fields, mementos: None, rows: 0 }
    }

    pub fn media_type(&self) -> &'static str {
        match self.output {
            Output::Cdxj => "text/x-cdxj",
            Output::Json => "text/x-ndjson",
            Output::Text => "text/plain",
            Output::Link => "application/link-format",
        }
    }

    pub fn write(&mut self, row: &Row, out: &mut String) {
        self.rows += 1;
        match (self.output, &self.fields) {
            (Output::Link, _) => return self.link(row, out),
            (Output::Cdxj, None) => out.push_str(row.line()),
            (Output::Cdxj, Some(_)) => {
                out.extend([row.key(), " ", row.timestamp(), " "]);
                self.object(row, 2, out);
            }
            (Output::Json, _) => self.object(row, 0, out),
            (Output::Text, fields) => {
                let record = row.record();
                let values: Vec<_> = match fields {
                    Some(names) => {
                        names.iter().map(|name| record.text(name).unwrap_or("-".into())).collect()
                    }
                    None => record.0.iter().map(|(_, json)| python_text(json)).collect(),
                };
                out.push_str(&values.join(" "));
            }
        }
        out.push('\n');
    }

    pub fn finish(&self, out: &mut String) {
        if self.output == Output::Link && self.rows > 0 {
            out.push('\n');
        }
    }

    fn object(&self, row: &Row, skipped: usize, out: &mut String) {
        let mut record = row.record();
        record.0.drain(..skipped);
        let Some(names) = &self.fields else {
            return write_object(out, record.0.iter());
        };
        let firsts = names.iter().enumerate().filter(|(at, name)| !names[..*at].contains(name));
        write_object(out, firsts.filter_map(|(_, name)| record.entry(name)));
    }

    fn link(&self, row: &Row, out: &mut String) {
        out.push_str(if self.rows == 1 { "<" } else { ",\n<" });
        if let Some((before, after)) = &self.mementos {
            out.extend([before, &row.time.0.digits(), after].map(String::as_str));
        }
        let _ =
            write!(out, "{}>; rel=\"memento\"; datetime=\"{}\"", row.url, row.time.0.http_date());
        if let Some(collection) = row.record().text("source-coll").filter(|name| !name.is_empty()) {
            let _ = write!(out, "; collection=\"{collection}\"");
        }
    }
}

//! One line of JSON for each request, written from a thread of its own.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::net::IpAddr;
use std::time::SystemTime;

use http::{Method, Response};
use serde::Serialize;
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};

use crate::config;
use crate::decide::Instant;
use crate::forward::{Body, DENIAL_REASON};

/// Lines past this many unwritten ones are dropped: a stuck reader must not stop the archive.
const BACKLOG: usize = 16_384;

#[derive(Clone)]
pub(super) struct AccessLog(Option<NonBlocking>);

#[derive(Serialize)]
struct Line<'l> {
    time: String,
    client: IpAddr,
    method: &'l str,
    target: &'l str,
    status: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'l str>,
    /// Until the head of the answer was ready.
    micros: u128,
}

impl AccessLog {
    /// Dropping the guard writes out what is left.
    pub fn open(setting: &config::AccessLog) -> io::Result<(Self, Option<WorkerGuard>)> {
        let sink: Box<dyn Write + Send> = match setting {
            config::AccessLog::Off => return Ok((Self(None), None)),
            config::AccessLog::Stdout => Box::new(io::stdout()),
            config::AccessLog::File(path) => {
                let file = OpenOptions::new().create(true).append(true).open(path);
                Box::new(file.map_err(|error| {
                    io::Error::other(format!("cannot open {}: {error}", path.display()))
                })?)
            }
        };
        let builder =
            NonBlockingBuilder::default().buffered_lines_limit(BACKLOG).thread_name("access-log");
        let (writer, guard) = builder.finish(sink);
        Ok((Self(Some(writer)), Some(guard)))
    }

    pub fn record(
        &self,
        started: SystemTime,
        client: IpAddr,
        method: &Method,
        target: &str,
        response: &Response<Body>,
    ) {
        let Some(writer) = &self.0 else {
            return;
        };
        let line = Line {
            time: Instant::from(started).to_string(),
            client,
            method: method.as_str(),
            target,
            status: response.status().as_u16(),
            reason: response.headers().get(DENIAL_REASON).and_then(|reason| reason.to_str().ok()),
            micros: started.elapsed().unwrap_or_default().as_micros(),
        };
        if let Ok(mut line) = serde_json::to_vec(&line) {
            line.push(b'\n');
            let _ = writer.clone().write_all(&line);
        }
    }
}

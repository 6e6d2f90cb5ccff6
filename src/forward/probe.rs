//! Finds out how a pywb is set up by asking it about a URL that no archive has.
//!
//! Answers are kept for a few seconds only, since the upstream may be restarted with other settings.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use http::StatusCode;
use http::header::LINK;
use serde::Deserialize;

use super::{Pool, UpstreamError, discard, read_small};
use crate::config::Upstream;

const NOWHERE: &str = "http://waygate-probe.invalid";
const KEPT_FOR: Duration = Duration::from_secs(10);
/// However many unknown names are asked for, the list of collections is fetched no more often.
const RELIST_AFTER: Duration = Duration::from_millis(500);
/// Paths come from clients, so the number remembered has a bound.
const MAX_KEPT: usize = 1024;

#[derive(Default)]
pub(crate) struct Probes {
    known: Mutex<HashMap<(Question, String), (Instant, bool)>>,
    catalogue: Mutex<Option<Listed>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Question {
    BlindFrames,
    NamesCaptures,
}

#[derive(Clone)]
struct Listed {
    at: Instant,
    names: Option<Arc<[String]>>,
}

#[derive(Deserialize)]
struct Collections {
    fixed: Vec<String>,
    dynamic: Vec<String>,
}

impl Probes {
    /// Whether a timestamp with no modifier gets an outer frame that is the same whether or not
    /// the URL was captured. With `afresh`, no remembered answer is used.
    pub async fn has_blind_frames(
        &self,
        pool: &Pool,
        upstream: &Upstream,
        path: &str,
        afresh: bool,
    ) -> Result<bool, UpstreamError> {
        self.ask(Question::BlindFrames, pool, upstream, path, afresh).await
    }

    /// Whether the last Memento headers of a replay are the upstream's own. With
    /// `enable_memento: false` they could only be the archived site's.
    pub async fn names_captures(
        &self,
        pool: &Pool,
        upstream: &Upstream,
        path: &str,
    ) -> Result<bool, UpstreamError> {
        self.ask(Question::NamesCaptures, pool, upstream, path, false).await
    }

    async fn ask(
        &self,
        question: Question,
        pool: &Pool,
        upstream: &Upstream,
        path: &str,
        afresh: bool,
    ) -> Result<bool, UpstreamError> {
        let key = (question, format!("{}{path}", upstream.authority));
        if let Some(&(at, answer)) = lock(&self.known).get(&key)
            && at.elapsed() < KEPT_FOR
            && !afresh
        {
            return Ok(answer);
        }
        let target = match question {
            Question::BlindFrames => format!("{path}/20000101000000/{NOWHERE}/"),
            // A URL with no path is redirected before any look-up, with a `Link` if Memento is on.
            Question::NamesCaptures => format!("{path}/20000101000000id_/{NOWHERE}"),
        };
        let (head, body) = pool.get(upstream, target).await?.into_parts();
        discard(body);
        if head.status.is_server_error() {
            return Err(UpstreamError::Broken(format!("a probe was answered {}", head.status)));
        }
        let answer = match question {
            Question::BlindFrames => head.status == StatusCode::OK,
            Question::NamesCaptures => {
                !head.status.is_redirection() || head.headers.contains_key(LINK)
            }
        };
        let mut known = lock(&self.known);
        if known.len() >= MAX_KEPT {
            known.clear();
        }
        known.insert(key, (Instant::now(), answer));
        Ok(answer)
    }

    /// The upstream's collections as last listed, and whether it is time to list them again.
    pub fn catalogue(&self) -> (Option<Arc<[String]>>, bool) {
        match lock(&self.catalogue).clone() {
            Some(Listed { at, names }) => (names, at.elapsed() >= RELIST_AFTER),
            None => (None, true),
        }
    }

    /// Whether the upstream has ever answered the question.
    pub fn has_catalogue(&self) -> bool {
        lock(&self.catalogue).is_some()
    }

    pub async fn relist(&self, pool: &Pool, upstream: &Upstream) -> Result<(), UpstreamError> {
        let response = pool.get(upstream, format!("{}/collinfo.json", upstream.prefix)).await?;
        if response.status().is_server_error() {
            return Err(UpstreamError::Broken(format!(
                "collinfo.json was answered {}",
                response.status()
            )));
        }
        let listed =
            serde_json::from_slice::<Collections>(&read_small(response.into_body()).await?);
        let names =
            listed.ok().map(|listed| listed.fixed.into_iter().chain(listed.dynamic).collect());
        *lock(&self.catalogue) = Some(Listed { at: Instant::now(), names });
        Ok(())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

//! Replay: steps 3 to 5 for a request that asks for a capture.
//!
//! The upstream is asked first and its answer judged before a byte of it leaves. Only when it
//! chose a hidden capture, or did not say what it chose, is the index consulted. An excluded URL
//! takes the same path as any other, so that faults and redirects cannot tell it apart either.

mod answer;
mod candidates;
mod fetch;
mod nearest;
mod pin;

use http::{HeaderMap, Method, Response, StatusCode};
use hyper::body::Incoming;

pub(crate) use self::answer::MEMENTO_DATETIME;
use self::answer::{Answer, Name};
use self::candidates::is_same_url;
use self::fetch::{ACCEPT_DATETIME, Aim, Fetched};
use self::pin::Pin;
use crate::canonicalise::Subject;
use crate::decide::{Access, CaptureTime, Decision, Instant, Permit, Standing, Verdict};
use crate::filter::RowJudge;
use crate::forward::{Body, Resendable, Sent, UpstreamError, is_xhr};
use crate::recognise::{Archival, Place};
use crate::refuse::Refusal;
use crate::visit::Visit;

struct Replay<'r> {
    visit: &'r Visit,
    place: &'r Place,
    asked: Archival,
    /// The time that the viewer wants a capture near.
    wanted: CaptureTime,
    standing: Standing<'r>,
    body: Resendable,
    is_xhr: bool,
}

/// An answer whose capture the viewer may see.
struct Cleared {
    fetched: Fetched,
    permit: Permit,
}

pub(crate) async fn replay(
    visit: &Visit,
    place: &Place,
    asked: Archival,
    body: Incoming,
) -> Result<Response<Body>, Refusal> {
    let standing = visit.judge_url(&place.collection.policy, &asked.url, Access::Block)?;
    let wanted = match CaptureTime::from_digits(&asked.timestamp) {
        Some(time) => time,
        None => accept_datetime(&visit.headers).unwrap_or(Ok(CaptureTime(visit.asker.now.0)))?,
    };
    let body = Resendable::new((visit.method == Method::POST).then_some(body));
    Replay { visit, place, asked, wanted, standing, body, is_xhr: is_xhr(&visit.headers) }
        .run()
        .await
}

pub(crate) fn accept_datetime(headers: &HeaderMap) -> Option<Result<CaptureTime, Refusal>> {
    let time = headers.get(ACCEPT_DATETIME)?.to_str().ok().and_then(Instant::from_http_date);
    let unreadable = || {
        Refusal::BadRequest(
            "Accept-Datetime is not a date such as `Sun, 26 Jan 2014 20:06:24 GMT`".into(),
        )
    };
    Some(time.map(CaptureTime).ok_or_else(unreadable))
}

impl<'r> Replay<'r> {
    async fn run(mut self) -> Result<Response<Body>, Refusal> {
        let whole = match self.standing.verdict() {
            Verdict::Whole(decision) => Some(decision),
            Verdict::DependsOnCapture => None,
        };
        let first = match self.fetch(None).await {
            Ok(first) => first,
            // A damaged record can break the upstream's answer, and that record may be hidden.
            Err(Refusal::Upstream(UpstreamError::Broken(_) | UpstreamError::Timeout))
                if self.visit.method != Method::POST =>
            {
                let cleared = Box::pin(self.nearest(None, None)).await?;
                return self.deliver(cleared).await;
            }
            Err(refusal) => return Err(refusal),
        };

        if self.is_blind(&first).await? {
            if whole.is_none() && first.status() == Some(StatusCode::OK) {
                Box::pin(self.check_frame()).await?;
            }
            return first.release().await;
        }
        let cleared = match (&first.answer, whole) {
            (Answer::Missing, _) => return Err(Refusal::never_captured(&self.asked.url)),
            (Answer::Failure(_), _) => Box::pin(self.nearest(None, None)).await?,
            (_, Some(excluded)) if excluded.access() == Access::Exclude => {
                return Err(Refusal::of(excluded, &self.asked.url));
            }
            _ => self.clear(first, whole.is_some()).await?,
        };
        self.deliver(cleared).await
    }

    /// Whether the upstream answered without looking for a capture, as it would for any URL.
    async fn is_blind(&self, first: &Fetched) -> Result<bool, UpstreamError> {
        let is_unnamed = first.answer == Answer::Unnamed;
        match first.status() {
            Some(StatusCode::TEMPORARY_REDIRECT) => Ok(self.asked.lacks_path()
                && (is_unnamed || matches!(first.answer, Answer::Redirect(_)))),
            Some(StatusCode::OK)
                if self.asked.modifier.is_empty()
                    && !self.asked.timestamp.is_empty()
                    && (is_unnamed || matches!(first.answer, Answer::Frame(_))) =>
            {
                let (visit, place) = (self.visit, self.place);
                visit
                    .probes
                    .has_blind_frames(
                        &visit.pool,
                        place.upstream(),
                        &place.upstream_path,
                        is_unnamed,
                    )
                    .await
            }
            _ => Ok(false),
        }
    }

    /// Step 4 for the upstream's own choice, which stands if the viewer may see it.
    async fn clear(
        &mut self,
        mut first: Fetched,
        is_url_allowed: bool,
    ) -> Result<Cleared, Refusal> {
        let names = match &first.answer {
            Answer::Capture(names) => &names[..],
            Answer::Redirect(name) => name.as_slice(),
            _ => &[],
        };
        let served = names.first().cloned();
        let decision = if names.is_empty() { None } else { Some(self.judge_names(names).await?) };
        let permit = decision.and_then(|decision| decision.permit());
        // Forged names cannot open an allowed URL any further: it serves its own captures, and
        // a fuzzy match always ends with the upstream's own `Content-Location`.
        if !(is_url_allowed && permit.is_some()) {
            self.doubt(&mut first).await?;
        }

        let permit = match (&first.answer, decision.zip(served.as_ref())) {
            (Answer::Unnamed, _) => Box::pin(self.clear_by_index()).await?,
            (_, Some((decision, name))) if self.is_final(&decision, name.time) => {
                return Err(Refusal::of(decision, &self.asked.url));
            }
            _ => permit,
        };
        if let Some(permit) = permit {
            return Ok(Cleared { fetched: first, permit });
        }
        let first =
            matches!(first.answer, Answer::Frame(_) | Answer::Redirect(None)).then_some(first);
        Box::pin(self.nearest(served.as_ref(), first)).await
    }

    /// Step 5. A script's request is sent again as such, now that its capture is known, because
    /// pywb rewrites differently for scripts and then does not name the capture.
    async fn deliver(&mut self, cleared: Cleared) -> Result<Response<Body>, Refusal> {
        let Cleared { fetched, permit: Permit { .. } } = cleared;
        let aim = match &fetched.answer {
            Answer::Capture(names) if self.is_xhr => {
                let own =
                    names.last().map(|name| Aim { time: name.time, url: None, pin: Pin::Path });
                fetched.aim.clone().or(own)
            }
            Answer::Unnamed if self.is_xhr => None,
            _ => return fetched.release().await,
        };
        let status = fetched.status();
        drop(fetched);
        let again = Box::pin(self.send(aim, self.visit.method.clone(), Sent::ForScript)).await?;
        if again.status() != status {
            return Err(Refusal::Unverifiable);
        }
        again.release().await
    }

    /// The strictest decision on the captures that an answer names.
    async fn judge_names(&self, names: &[Name]) -> Result<Decision<'r>, Refusal> {
        let (policy, asker) = (&self.place.collection.policy, &self.visit.asker);
        let mut decisions = smallvec::SmallVec::<[Decision<'r>; 2]>::new();
        for name in names {
            decisions.push(if name.url == self.asked.url {
                self.judge_both(&self.standing, name.time)
            } else {
                let subject = Subject::parse(&name.url).map_err(|_| Refusal::Unverifiable)?;
                self.judge_both(&policy.standing(&subject, asker), name.time)
            });
            if policy.needs_rows() {
                let (mut judge, mut rows) =
                    (RowJudge::new(policy, asker), self.post_rows(&name.url, Some(name.time)));
                while let Some(row) = Box::pin(rows.next()).await? {
                    decisions.extend(judge.decide(&row).filter(|_| is_same_url(&row, &name.url)));
                }
            }
        }
        decisions.into_iter().reduce(Decision::and).ok_or(Refusal::Unverifiable)
    }

    /// Judges a capture under the URL asked for and under its own. Either can refuse.
    fn judge_both(&self, own: &Standing<'r>, time: CaptureTime) -> Decision<'r> {
        let judge =
            |standing: &Standing<'r>| standing.with_outlook(standing.capture(time), Some(time));
        judge(&self.standing).and(judge(own))
    }

    /// Whether a decision on the nearest capture is the answer, rather than a reason to look on.
    fn is_final(&self, decision: &Decision<'_>, time: CaptureTime) -> bool {
        match decision.access() {
            Access::Block => true,
            Access::Withhold => self.asked.timestamp.len() >= 14 && time == self.wanted,
            Access::Allow | Access::Exclude => false,
        }
    }
}

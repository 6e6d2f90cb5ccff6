//! The rows that answer one query for one viewer: fetched, judged, then put through the stages.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;

use super::output::Writer;
use super::stages::Stages;
use super::{Row, RowJudge, Rows};
use crate::canonicalise::Subject;
use crate::forward::{Body, BoxError, UpstreamError};
use crate::recognise::{IndexQuery, Place};
use crate::refuse::Refusal;
use crate::visit::Visit;

const CHUNK: usize = 32 << 10;
const BATCH: usize = 128;
/// pywb's default for how many rows near a URL it tries for a fuzzy match.
const FUZZY_ROWS: usize = 100;
/// How much further to look when hidden rows are among those.
const FUZZY_REACH: usize = 10_000;

pub(super) struct Listing {
    visit: Arc<Visit>,
    place: Place,
    query: IndexQuery,
    rows: Option<Rows>,
    stages: Stages,
    has_matched: bool,
    is_fuzzy: bool,
}

impl Listing {
    pub fn new(visit: &Arc<Visit>, place: &Place, query: IndexQuery) -> Result<Self, Refusal> {
        let (pushed, stages) = Stages::plan(&query).map_err(Refusal::BadRequest)?;
        let rows = Some(Rows::direct(&visit.pool, place, &pushed, stages.appetite()));
        Ok(Self {
            visit: visit.clone(),
            place: place.clone(),
            query,
            rows,
            stages,
            has_matched: false,
            is_fuzzy: false,
        })
    }

    /// Some more rows of the answer; none once it is complete.
    pub async fn next_batch(&mut self) -> Result<Vec<Row>, Refusal> {
        let mut batch = self.read().await?;
        self.has_matched |= !batch.is_empty();
        if !self.has_matched && !self.query.no_fuzzy && !self.is_fuzzy {
            self.fall_back_to_fuzzy().await?;
            batch = self.read().await?;
        }
        Ok(batch)
    }

    /// The answer as a body that starts with `lead` and the batch already read.
    pub fn into_body(self, mut writer: Writer, mut lead: String, first: &[Row]) -> Body {
        first.iter().for_each(|row| writer.write(row, &mut lead));
        Body::stream(stream::try_unfold(Some((self, writer, lead)), |state| async {
            let Some((mut listing, mut writer, mut out)) = state else {
                return Ok::<_, BoxError>(None);
            };
            while out.is_empty()
                || out.len() < CHUNK && listing.rows.as_ref().is_none_or(Rows::is_ready)
            {
                let batch = listing.next_batch().await.map_err(|refusal| {
                    refusal.log(listing.visit.asker.viewer.address, &listing.query.url);
                    "the listing broke off"
                })?;
                if batch.is_empty() {
                    writer.finish(&mut out);
                    return Ok(Some((Bytes::from(out), None)));
                }
                batch.iter().for_each(|row| writer.write(row, &mut out));
            }
            Ok(Some((Bytes::from(out), Some((listing, writer, String::new())))))
        }))
    }

    async fn read(&mut self) -> Result<Vec<Row>, Refusal> {
        let policy = &self.place.collection.policy;
        let mut judge = RowJudge::new(policy, &self.visit.asker);
        // The index may answer for one URL with an alias's rows. Fuzzy rows are not that URL's.
        let asked = self
            .query
            .exact_url()
            .filter(|_| !self.is_fuzzy)
            .and_then(|url| Subject::parse(url).ok());
        let asked = asked.map(|subject| policy.standing(&subject, &self.visit.asker));

        let mut batch = Vec::new();
        while let Some(rows) = &mut self.rows {
            if !batch.is_empty() && (batch.len() == BATCH || !rows.is_ready()) {
                return Ok(batch);
            }
            let row = if self.stages.is_satisfied() {
                None
            } else {
                rows.next().await.map_err(|error| blame(error, &self.query))?
            };
            let Some(row) = row else {
                self.rows = None;
                break;
            };
            if judge.is_listed(&row)
                && asked.as_ref().is_none_or(|asked| asked.capture(row.time).access().is_listed())
            {
                batch.extend(
                    self.stages
                        .push(row)
                        .map_err(|error| Refusal::BadRequest(error.to_string()))?,
                );
            }
        }
        batch.extend(std::iter::from_fn(|| self.stages.pop()).take(BATCH));
        Ok(batch)
    }

    /// pywb's fuzzy query keeps the dates, the limit, collapsing and revisits, and drops the rest.
    async fn fall_back_to_fuzzy(&mut self) -> Result<(), Refusal> {
        let mut query =
            IndexQuery { filters: Vec::new(), closest: None, reverse: false, ..self.query.clone() };
        let limit = query.limit;
        query.limit = limit.or(Some(FUZZY_ROWS));
        let (pushed, stages) = Stages::plan(&query).map_err(Refusal::BadRequest)?;
        let rows = fuzzy_rows(&self.visit, &self.place, &pushed, limit)
            .await
            .map_err(|error| blame(error, &query))?;
        (self.rows, self.stages, self.is_fuzzy) = (Some(rows), stages, true);
        Ok(())
    }
}

/// The fuzzy matches, fetched from far enough that hidden rows do not crowd out the others.
pub(crate) async fn fuzzy_rows(
    visit: &Visit,
    place: &Place,
    query: &IndexQuery,
    limit: Option<usize>,
) -> Result<Rows, UpstreamError> {
    let mut judge = RowJudge::new(&place.collection.policy, &visit.asker);
    let mut rows = Rows::fuzzy(&visit.pool, place, query, limit);
    let mut is_empty = true;
    while limit != Some(0)
        && let Some(row) = rows.next().await?
    {
        is_empty = false;
        if !judge.is_listed(&row) || query.collapse_time.is_some() {
            return Ok(Rows::fuzzy(
                &visit.pool,
                place,
                query,
                Some(limit.unwrap_or(FUZZY_ROWS).saturating_add(FUZZY_REACH)),
            ));
        }
    }
    Ok(if is_empty { rows } else { Rows::fuzzy(&visit.pool, place, query, limit) })
}

/// The index's own words may name hidden rows, so only the kind of its complaint is passed on.
pub(super) fn blame(error: UpstreamError, query: &IndexQuery) -> Refusal {
    let has_regex =
        query.filters.iter().any(|filter| filter.trim_start_matches('!').starts_with('~'));
    match error {
        UpstreamError::Index(status) if status == 404 => Refusal::no_such_page(),
        UpstreamError::Index(status) if status == 400 => no_such_range(),
        UpstreamError::Index(status) if status == 500 && has_regex => Refusal::BadRequest(
            "the index could not run this query; check the regular expression in `filter`".into(),
        ),
        other => other.into(),
    }
}

pub(super) fn no_such_range() -> Refusal {
    Refusal::BadRequest("the index has no such `page`, or cannot read this `url`".into())
}

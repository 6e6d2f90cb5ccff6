//! Fetches unjudged rows from the upstream's index.

use std::sync::Arc;

use http::StatusCode;

use super::Row;
use crate::forward::{Lines, Pool, UpstreamError, discard};
use crate::recognise::{IndexQuery, Place};

/// Rows asked for beyond those wanted, so that a few hidden ones cost no second request.
const SPARE_ROWS: usize = 32;
const WIDEN_BY: usize = 32;
/// Asking for more than this is asking for all.
const ALL_ROWS: usize = 1_000_000_000;

/// The rows of one query. When the upstream's answer ends at the limit that we set, the query is
/// sent again with a wider one, so the reader sees every row and pays only for those it reads.
pub(crate) struct Rows {
    pool: Arc<Pool>,
    place: Place,
    query: String,
    limit: Option<usize>,
    may_widen: bool,
    lines: Option<Lines>,
    /// Lines read from the current answer, and from the longest so far.
    position: usize,
    read: usize,
}

impl Rows {
    /// Rows that match directly, with the query's range, filters and order applied upstream.
    /// `wanted` is how many the reader expects to need.
    pub fn direct(pool: &Arc<Pool>, place: &Place, query: &IndexQuery, wanted: usize) -> Self {
        let mut params = range_params(query);
        params.append_pair("allowFuzzy", "false");
        params.extend_pairs(query.filters.iter().map(|filter| ("filter", filter)));
        params.extend_pairs(query.closest.map(|time| ("closest", time.0.digits())));
        params.extend_pairs(query.reverse.then_some(("reverse", "true")));
        let limit = wanted.saturating_add(SPARE_ROWS).min(ALL_ROWS);
        Self::new(pool, place, params.finish(), Some(limit), true)
    }

    /// The rows that pywb offers when nothing matches directly. It looks at the first `limit`
    /// rows near the URL, or at its own default number.
    pub fn fuzzy(
        pool: &Arc<Pool>,
        place: &Place,
        query: &IndexQuery,
        limit: Option<usize>,
    ) -> Self {
        // No row passes this filter, and pywb drops filters when it falls back to fuzzy matching.
        let params = range_params(query).append_pair("filter", "!urlkey:").finish();
        Self::new(pool, place, params, limit, false)
    }

    /// The answer to `showNumPages`: one count from a ZipNum cluster, rows from a plain index.
    pub(super) async fn page_count(
        pool: &Pool,
        place: &Place,
        query: &IndexQuery,
    ) -> Result<Lines, UpstreamError> {
        let params = range_params(query)
            .append_pair("showNumPages", "true")
            .append_pair("allowFuzzy", "false")
            .finish();
        open(pool, place, &params).await
    }

    fn new(
        pool: &Arc<Pool>,
        place: &Place,
        query: String,
        limit: Option<usize>,
        may_widen: bool,
    ) -> Self {
        Self {
            pool: pool.clone(),
            place: place.clone(),
            query,
            limit,
            may_widen,
            lines: None,
            position: 0,
            read: 0,
        }
    }

    /// Whether [`Self::next`] is likely to return without waiting.
    pub(super) fn is_ready(&self) -> bool {
        self.lines.as_ref().is_some_and(Lines::is_ready)
    }

    /// A row that cannot be read is logged and left out.
    pub async fn next(&mut self) -> Result<Option<Row>, UpstreamError> {
        loop {
            let lines = match &mut self.lines {
                Some(lines) => lines,
                None => {
                    let limit =
                        self.limit.map(|limit| format!("&limit={limit}")).unwrap_or_default();
                    self.lines.insert(
                        open(&self.pool, &self.place, &(self.query.clone() + &limit)).await?,
                    )
                }
            };
            let Some(line) = lines.next().await? else {
                if !self.may_widen || self.limit != Some(self.position) || self.position == ALL_ROWS
                {
                    return Ok(None);
                }
                self.limit = Some(self.position.saturating_mul(WIDEN_BY).min(ALL_ROWS));
                (self.lines, self.position) = (None, 0);
                continue;
            };
            self.position += 1;
            if self.position <= self.read {
                continue;
            }
            self.read = self.position;
            match Row::parse(&line) {
                Some(row) => return Ok(Some(row)),
                None => {
                    let row = String::from_utf8_lossy(&line[..line.len().min(200)]);
                    tracing::warn!(row = &*row, "left out an index row that cannot be read");
                }
            }
        }
    }
}

fn range_params(query: &IndexQuery) -> form_urlencoded::Serializer<'static, String> {
    let mut params = form_urlencoded::Serializer::new(String::new());
    params.append_pair("url", &query.url).append_pair("output", "cdxj");
    for (name, value) in
        [("matchType", &query.match_type), ("from", &query.from), ("to", &query.to)]
    {
        params.extend_pairs(value.as_ref().map(|value| (name, value)));
    }
    for (name, value) in [("page", query.page), ("pageSize", query.page_size)] {
        params.extend_pairs(value.map(|value| (name, value.to_string())));
    }
    params
}

async fn open(pool: &Pool, place: &Place, params: &str) -> Result<Lines, UpstreamError> {
    let (head, body) = pool
        .get(place.upstream(), format!("{}/cdx?{params}", place.upstream_path))
        .await?
        .into_parts();
    if head.status != StatusCode::OK {
        discard(body);
        return Err(UpstreamError::Index(head.status));
    }
    if head.headers.contains_key(http::header::CONTENT_ENCODING) {
        return Err(UpstreamError::Broken("the index answer is compressed, unasked".into()));
    }
    Ok(Lines::new(body))
}

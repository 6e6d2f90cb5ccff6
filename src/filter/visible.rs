//! The rows of a selection that one viewer may see, with only the fields that they may see.

use std::sync::Arc;

use super::{RowJudge, lacking_field};
use crate::canonicalise::Subject;
use crate::forward::UpstreamError;
use crate::index::{Row, Rows, Selection};
use crate::recognise::Place;
use crate::snapshot::Collection;
use crate::visit::Visit;

const BATCH: usize = 128;
/// pywb's default for how many rows near a URL it tries for a fuzzy match.
pub(super) const FUZZY_ROWS: usize = 100;
/// How much further to look when hidden rows are among those.
const FUZZY_REACH: usize = 10_000;

pub(super) struct Visible {
    pub visit: Arc<Visit>,
    pub rows: Rows,
    collection: Arc<Collection>,
    /// The one URL asked for. An index may answer for it with an alias's rows, and then either
    /// URL can refuse. Fuzzy matches are not that URL's rows.
    asked: Option<String>,
    peeked: Vec<Row>,
    pub has_hidden: bool,
}

impl Visible {
    pub fn new(visit: &Arc<Visit>, place: &Place, selection: Selection) -> Self {
        let asked = (selection.range.is_exact() && selection.fuzzy.is_none())
            .then(|| selection.range.start());
        let rows = visit.index(place).rows(selection);
        Self {
            visit: visit.clone(),
            rows,
            collection: place.collection.clone(),
            asked,
            peeked: Vec::new(),
            has_hidden: false,
        }
    }

    pub async fn peek(&mut self) -> Result<Option<&Row>, UpstreamError> {
        if self.peeked.is_empty() {
            self.peeked = self.next_batch().await?;
        }
        Ok(self.peeked.first())
    }

    /// Drops the row that [`Self::peek`] showed.
    pub fn skip(&mut self) {
        self.peeked.drain(..self.peeked.len().min(1));
    }

    /// Some more rows: as many as can be had without waiting, and none only at the end.
    pub async fn next_batch(&mut self) -> Result<Vec<Row>, UpstreamError> {
        let mut batch = std::mem::take(&mut self.peeked);
        let (policy, asker) = (&self.collection.policy, &self.visit.asker);
        let public = self.visit.public_fields(&self.collection);
        let mut judge = RowJudge::new(policy, asker);
        let asked = self
            .asked
            .as_deref()
            .and_then(|url| Subject::parse(url).ok())
            .map(|subject| policy.standing(&subject, asker));

        while (batch.is_empty() || batch.len() < BATCH && self.rows.is_ready())
            && let Some(row) = self.rows.next().await?
        {
            if judge.is_listed(&row)
                && asked
                    .as_ref()
                    .is_none_or(|asked| asked.capture(&row.capture()).access().is_listed())
            {
                batch.extend(match public {
                    Some(public) => row.masked(public),
                    None => Some(row),
                });
                continue;
            }
            if let (None, Some(layout)) = (judge.standing(&row), row.layout())
                && let Some(field) = lacking_field(policy, layout)
            {
                return Err(UpstreamError::Broken(format!(
                    "the rules test `{field}`, which the index does not give"
                )));
            }
            self.has_hidden = true;
            self.rows.note_hidden();
        }
        Ok(batch)
    }
}

/// pywb's fuzzy matches for a selection, from far enough that hidden rows do not crowd out the
/// others. `limit` is the caller's. `None` when there are no matches.
pub(crate) async fn fuzzy_selection(
    visit: &Visit,
    place: &Place,
    direct: &Selection,
    limit: Option<usize>,
) -> Result<Option<Selection>, UpstreamError> {
    let source = visit.index(place);
    if source.kind() != crate::config::Kind::Pywb {
        return Ok(None);
    }
    let reaching = |limit| Selection {
        fuzzy: Some(limit),
        order: Default::default(),
        native: Vec::new(),
        ..direct.clone()
    };
    let mut judge = RowJudge::new(&place.collection.policy, &visit.asker);
    let (mut rows, mut found) = (source.rows(reaching(limit)), None);
    while let Some(row) = rows.next().await? {
        if !judge.is_listed(&row) || direct.wanted == usize::MAX && limit != Some(0) {
            let further = limit
                .filter(|&limit| limit == 0)
                .unwrap_or_else(|| limit.unwrap_or(FUZZY_ROWS).saturating_add(FUZZY_REACH));
            return Ok(Some(reaching(Some(further))));
        }
        found.get_or_insert_with(|| reaching(limit));
    }
    Ok(found)
}

//! Pages of a ZipNum cluster. They are cut by the upstream, before judging, so the gateway can
//! only keep their number from telling of a range whose end is hidden.

use std::sync::Arc;

use serde::Deserialize;

use super::listing::blame;
use super::{RowJudge, Rows};
use crate::forward::UpstreamError;
use crate::recognise::{IndexQuery, Place};
use crate::refuse::Refusal;
use crate::visit::Visit;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct PageCount {
    pub pages: usize,
    page_size: usize,
    blocks: usize,
}

impl PageCount {
    /// The pages up to the last that is not wholly hidden. `None` if the index has no pages.
    pub async fn of(
        visit: &Arc<Visit>,
        place: &Place,
        query: &IndexQuery,
    ) -> Result<Option<Self>, Refusal> {
        let range = IndexQuery {
            match_type: query.match_type.clone(),
            page_size: query.page_size,
            ..IndexQuery::of(&query.url)
        };
        Self::count(visit, place, range).await.map_err(|error| blame(error, query))
    }

    async fn count(
        visit: &Visit,
        place: &Place,
        mut range: IndexQuery,
    ) -> Result<Option<Self>, UpstreamError> {
        let first_line = Rows::page_count(&visit.pool, place, &range).await?.first().await?;
        let Ok(mut count) = serde_json::from_slice::<Self>(&first_line) else {
            return Ok(None);
        };
        let mut judge = RowJudge::new(&place.collection.policy, &visit.asker);
        let mut has_hidden = false;
        for page in (0..count.pages).rev() {
            range.page = Some(page);
            let mut rows = Rows::direct(&visit.pool, place, &range, 1);
            while let Some(row) = rows.next().await? {
                if judge.is_listed(&row) {
                    return Ok(Some(if has_hidden { count.cut_to(page + 1) } else { count }));
                }
                has_hidden = true;
            }
        }
        if has_hidden {
            count = count.cut_to(0);
        }
        Ok(Some(count))
    }

    fn cut_to(self, pages: usize) -> Self {
        Self { pages, blocks: self.blocks.min(pages.saturating_mul(self.page_size)), ..self }
    }

    pub fn to_json(&self) -> String {
        format!(
            "{{\"pages\": {}, \"pageSize\": {}, \"blocks\": {}}}",
            self.pages, self.page_size, self.blocks
        )
    }
}

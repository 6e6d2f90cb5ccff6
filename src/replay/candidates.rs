//! The captures that could answer a replay, in the order in which pywb would try them.

use http::Method;

use super::Replay;
use super::answer::Name;
use crate::canonicalise::{POST_MARK, UrlKey};
use crate::decide::CaptureTime;
use crate::filter::{Row, Rows};
use crate::forward::UpstreamError;
use crate::recognise::IndexQuery;

const VIDEO_INFO: &str = "=mime:application/vnd.youtube-dl_formats+json";

impl Replay<'_> {
    /// The rows that match the request directly, nearest first. `served` is the capture that the
    /// upstream chose, if it said.
    pub(super) async fn direct_rows(&self, served: Option<&Name>) -> Result<Rows, UpstreamError> {
        let mut query = self.exact_query();
        if self.visit.method == Method::POST {
            // The body is part of the key. The row that was served shows which key that is.
            let row = match served {
                Some(name) => self.post_rows(&name.url, Some(name.time)).next().await?,
                None => None,
            };
            match row {
                Some(row) => query.url = row.address().into_owned(),
                None => return Ok(self.post_rows(&self.asked.url, None)),
            }
        }
        query.closest = Some(self.wanted);
        Ok(Rows::direct(&self.visit.pool, self.place, &query, 1))
    }

    pub(super) fn exact_query(&self) -> IndexQuery {
        IndexQuery {
            match_type: Some("exact".into()),
            filters: Vec::from_iter((self.asked.modifier == "vi_").then(|| VIDEO_INFO.into())),
            ..IndexQuery::of(&self.asked.url)
        }
    }

    /// The captures of POSTs to this URL, with any body and any query.
    pub(super) fn post_rows(&self, url: &str, at: Option<CaptureTime>) -> Rows {
        let at = at.map(|time| time.0.digits());
        let query = IndexQuery {
            match_type: Some("prefix".into()),
            filters: vec![format!("urlkey:{POST_MARK}")],
            from: at.clone(),
            to: at,
            closest: Some(self.wanted),
            ..IndexQuery::of(format!("{}?", url.split('?').next().unwrap_or_default()))
        };
        Rows::direct(&self.visit.pool, self.place, &query, 1)
    }
}

pub(super) fn is_same_url(row: &Row, url: &str) -> bool {
    row.url == url || UrlKey::parse(&row.url) == UrlKey::parse(url)
}

//! Listings: index queries and TimeMaps.
//!
//! The upstream's answer is never passed on. Whole rows are fetched and judged first, and only
//! then collapsed, sorted, limited and cut down to fields, as if the hidden ones had never been.

mod fetch;
mod judge;
mod listing;
mod output;
mod pages;
mod row;
mod stages;
mod timemap;

use std::sync::Arc;

use http::header::{CONTENT_TYPE, HeaderValue};
use http::{Response, StatusCode};

pub(crate) use self::fetch::Rows;
pub(crate) use self::judge::RowJudge;
pub(crate) use self::listing::fuzzy_rows;
use self::listing::{Listing, no_such_range};
use self::output::Writer;
use self::pages::PageCount;
pub(crate) use self::row::Row;
pub(crate) use self::timemap::timemap;
use crate::decide::{Access, CaptureTime};
use crate::forward::{Body, make_private};
use crate::recognise::{IndexQuery, Place};
use crate::refuse::Refusal;
use crate::visit::Visit;

/// Answers `/cdx`.
pub(crate) async fn index(
    visit: &Arc<Visit>,
    place: &Place,
    query: &str,
) -> Result<Response<Body>, Refusal> {
    let mut query =
        IndexQuery::parse(query, CaptureTime(visit.asker.now.0)).map_err(Refusal::BadRequest)?;
    if let Some(url) = query.exact_url() {
        visit.judge_url(&place.collection.policy, url, Access::Withhold)?;
    }
    let writer = Writer::new(query.output, query.fields.take());
    let media_type = writer.media_type();

    if query.count_pages {
        if let Some(count) = PageCount::of(visit, place, &query).await? {
            return Ok(listing_response(StatusCode::OK, media_type, Body::whole(count.to_json())));
        }
        // An index without pages answers with all its rows, as they stand.
        query = IndexQuery {
            match_type: query.match_type,
            limit: Some(0),
            no_fuzzy: query.no_fuzzy,
            ..IndexQuery::of(query.url)
        };
    }
    let mut listing = Listing::new(visit, place, query.clone())?;
    let first = listing.next_batch().await?;
    if let Some(page) = query.page.filter(|&page| page > 0 && first.is_empty())
        && PageCount::of(visit, place, &query).await?.is_some_and(|count| page >= count.pages)
    {
        return Err(no_such_range());
    }
    Ok(listing_response(
        StatusCode::OK,
        media_type,
        listing.into_body(writer, String::new(), &first),
    ))
}

fn listing_response(status: StatusCode, media_type: &'static str, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    make_private(response.headers_mut());
    response
}

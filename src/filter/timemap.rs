//! TimeMaps, built from judged rows in the shape that pywb gives them.

use std::sync::Arc;

use http::header::{self, HeaderValue};
use http::{Response, StatusCode};

use super::listing::Listing;
use super::output::Writer;
use super::{Row, listing_response};
use crate::decide::Access;
use crate::forward::{Body, UpstreamError, read_small};
use crate::recognise::{Archival, IndexQuery, Output, Place};
use crate::refuse::Refusal;
use crate::replay::accept_datetime;
use crate::visit::Visit;

pub(crate) async fn timemap(
    visit: &Arc<Visit>,
    place: &Place,
    output: Output,
    asked: Archival,
) -> Result<Response<Body>, Refusal> {
    let is_timegate = asked.timestamp.is_empty() && asked.calendar_until.is_none();
    let from = match accept_datetime(&visit.headers).filter(|_| is_timegate).transpose()? {
        Some(time) => time.0.digits(),
        None => asked.timestamp,
    };
    let url = asked
        .url
        .strip_suffix('*')
        .filter(|_| asked.calendar_until.is_some())
        .unwrap_or(&asked.url);
    let query = IndexQuery {
        from: Some(from).filter(|from| !from.is_empty()),
        to: asked.calendar_until.clone().filter(|until| !until.is_empty()),
        ..IndexQuery::of(url)
    };
    if let Some(url) = query.exact_url() {
        visit.judge_url(&place.collection.policy, url, Access::Withhold)?;
    }

    let mut writer = Writer::new(output, None);
    let media_type = writer.media_type();
    let mut listing = Listing::new(visit, place, query)?;
    let first = listing.next_batch().await?;
    let Some(earliest) = first.first() else {
        return Ok(listing_response(StatusCode::NOT_FOUND, media_type, Body::empty()));
    };

    let base = format!("{}{}/", visit.origin, place.path);
    let timegate = format!("<{base}{url}>; rel=\"timegate\"");
    let original = format!("<{url}>; rel=\"original\"");
    let own = |relation| {
        format!("<{base}timemap/link/{url}>; rel=\"{relation}\"; type=\"application/link-format\"")
    };
    let mut lead = String::new();
    if output == Output::Link {
        lead = format!(
            "{}; from=\"{}\",\n{timegate},\n{original},\n",
            own("self"),
            earliest.time.0.http_date()
        );
        writer.mementos =
            Some((base.clone(), format!("{}/", replay_modifier(visit, place, earliest).await?)));
    }
    let mut response =
        listing_response(StatusCode::OK, media_type, listing.into_body(writer, lead, &first));
    let links = HeaderValue::try_from(format!("{original}, {timegate}, {}", own("timemap")));
    response.headers_mut().extend(links.map(|links| (header::LINK, links)));
    if is_timegate {
        response.headers_mut().insert(header::VARY, HeaderValue::from_static("accept-datetime"));
    }
    Ok(response)
}

/// `mp_` where the upstream frames its replay. Frames that look their capture up cannot be told
/// from content by probing, so then the upstream's own TimeMap of one capture is read.
async fn replay_modifier(
    visit: &Visit,
    place: &Place,
    sample: &Row,
) -> Result<&'static str, UpstreamError> {
    let path = &place.upstream_path;
    if visit.probes.has_blind_frames(&visit.pool, place.upstream(), path, false).await? {
        return Ok("mp_");
    }
    let time = sample.timestamp();
    let target = format!(
        "{path}/timemap/link/{time}*{time}/{}",
        crate::canonicalise::escape_for_target(&sample.address())
    );
    let body = read_small(visit.pool.get(place.upstream(), target).await?.into_body()).await?;
    let framed = format!("{path}/{}mp_/", sample.time.0.digits());
    Ok(if memchr::memmem::find(&body, framed.as_bytes()).is_some() { "mp_" } else { "" })
}

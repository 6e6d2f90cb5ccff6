//! Takes one request through the five steps.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use http::header::{self, HeaderValue};
use http::request::Parts;
use http::{Method, Request, Response, StatusCode};
use hyper::body::Incoming;

use super::access_log::AccessLog;
use crate::backend::Backend;
use crate::canonicalise::{escape_for_target, url_of_key};
use crate::config::Kind;
use crate::decide::{Access, Asker, Operation};
use crate::filter::Params;
use crate::forward::{Body, make_private, read_small};
use crate::identify::{Unidentified, link_cookie, without_secrets};
use crate::live::Live;
use crate::recognise::{Route, recognise, stray_link};
use crate::refuse::{Addressee, Refusal};
use crate::share::SURROGATE_KEY;
use crate::snapshot::Snapshot;
use crate::visit::Visit;
use crate::{filter, page, replay};

/// One worker's view of the gateway.
pub(super) struct Gateway {
    pub live: Arc<Live>,
    pub backend: Arc<Backend>,
    pub access_log: AccessLog,
}

/// The two ends of a client's connection.
#[derive(Clone, Copy)]
pub(super) struct Ends {
    pub peer: SocketAddr,
    pub local: SocketAddr,
}

impl Gateway {
    pub async fn handle(&self, request: Request<Incoming>, ends: Ends) -> Response<Body> {
        let started = SystemTime::now();
        let snapshot = self.live.snapshot.load_full();
        let (mut head, body) = request.into_parts();
        let mut visit = self.identify(&snapshot, &mut head, ends, started).await;
        let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
        // A secret in any other target is a slip, which must reach neither upstream nor log.
        let (secret, target) = (target, &*without_secrets(target));
        let mut route = Route::Unknown;
        if let Ok(visit) = &mut visit {
            route = match find_route(&snapshot, visit, target).await {
                Route::Link(_) => find_route(&snapshot, visit, secret).await,
                route => route,
            };
            visit.asker.operation = route.operation();
            if let Some(place) = route.place() {
                self.backend.note_merging(&place.collection, &mut visit.asker).await;
            }
        }
        let meters = route.place().map(|place| place.collection.meters.clone());
        let visit = visit.map(Arc::new);

        let answer = match &visit {
            Ok(visit) => answer(&snapshot, visit, route, target, body).await,
            Err(Unidentified::Password) => Err(Refusal::SignIn),
            Err(error) => Err(Refusal::BadRequest(error.to_string())),
        };
        let visit = visit.as_deref().ok();
        let client = visit.map_or(ends.peer.ip(), |visit| visit.asker.viewer.address);
        if let Some(meters) = meters {
            meters.count(answer.as_ref().err(), started);
        }
        let mut response = answer.unwrap_or_else(|refusal| {
            refusal.log(client, target);
            refusal.respond(&Addressee {
                pages: &snapshot.pages,
                request_headers: visit.map_or(&head.headers, |visit| &visit.headers),
                origin: visit.map(|visit| &visit.origin),
            })
        });
        // A change meanwhile may have been purged from the cache already.
        if response.headers().contains_key(SURROGATE_KEY)
            && !Arc::ptr_eq(&snapshot, &self.live.snapshot.load())
        {
            make_private(response.headers_mut());
        }
        self.access_log.record(started, client, &head.method, target, &response);
        response
    }

    async fn identify(
        &self,
        snapshot: &Snapshot,
        head: &mut Parts,
        ends: Ends,
        now: SystemTime,
    ) -> Result<Visit, Unidentified> {
        let (identity, peer) = (&snapshot.identity, ends.peer.ip());
        let mut asker =
            Asker::new(identity.identify(peer, &head.headers).await?, now, Operation::List);
        asker.viewer.passes = snapshot.records.passes(&head.headers, asker.now);
        Ok(Visit {
            asker,
            origin: identity.origin(peer, &head.uri, &head.headers, ends.local)?,
            method: head.method.clone(),
            headers: std::mem::take(&mut head.headers),
            backend: self.backend.clone(),
        })
    }
}

async fn answer(
    snapshot: &Snapshot,
    visit: &Arc<Visit>,
    route: Route,
    target: &str,
    body: Incoming,
) -> Result<Response<Body>, Refusal> {
    let (is_read, is_post) =
        (matches!(visit.method, Method::GET | Method::HEAD), visit.method == Method::POST);
    match route {
        Route::Passed(collection, target) => page::passed(visit, &collection, target, body).await,
        Route::Replay(place, asked) if is_read || is_post => {
            replay::replay(visit, &place, asked, Some(body)).await
        }
        Route::SignIn if visit.asker.viewer.user.is_none() => Err(Refusal::SignIn),
        Route::SignIn => {
            redirect(visit, &format!("{}/", snapshot.site())).ok_or_else(Refusal::no_such_page)
        }
        Route::Replay(..) => Err(Refusal::Method { allowed: "GET, HEAD, POST" }),
        Route::Unknown => {
            redirect_stray_link(snapshot, visit, target).ok_or_else(Refusal::no_such_page)
        }
        // OpenWayback takes a form's fields for parameters.
        Route::Index(place, query) if is_post && place.upstream().kind == Kind::OpenWayback => {
            let form = read_small(body).await.map_err(|_| Refusal::BodyTooLarge)?;
            let query = format!("{query}&{}", String::from_utf8_lossy(&form));
            Box::pin(list(snapshot, visit, Route::Index(place, query), target)).await
        }
        _ if !is_read => Err(Refusal::Method { allowed: "GET, HEAD" }),
        route => Box::pin(list(snapshot, visit, route, target)).await,
    }
}

/// The routes that only read, and serve no capture.
async fn list(
    snapshot: &Snapshot,
    visit: &Arc<Visit>,
    route: Route,
    target: &str,
) -> Result<Response<Body>, Refusal> {
    let or_stray = |refusal| match refusal {
        Refusal::NotFound { .. } => redirect_stray_link(snapshot, visit, target).ok_or(refusal),
        _ => Err(refusal),
    };
    match route {
        Route::Index(place, query) => match (place.upstream().kind, &Params::parse(&query)) {
            (Kind::Pywb, params) => filter::pywb::index(visit, &place, params).await,
            (Kind::OpenWayback, params) => {
                filter::openwayback::index(visit, &place, params, target).await
            }
            (Kind::OutbackCdx, params) => filter::outback::index(visit, &place, params).await,
        },
        Route::TimeMap(place, output, asked) => {
            filter::pywb::timemap(visit, &place, output, asked).await
        }
        Route::LinkTimeMap(place, asked) => {
            filter::openwayback::timemap(visit, &place, asked).await
        }
        Route::XmlQuery(place, query) => {
            filter::openwayback::xml(visit, &place, &Params::parse(&query)).await
        }
        Route::Captures(place, asked) => {
            filter::openwayback::calendar(visit, &place, &snapshot.pages, asked).await
        }
        Route::Calendar(place, asked) => {
            if !asked.url.ends_with('*') && !asked.url.contains("://*") {
                visit.judge_url(&place.collection.policy, &asked.url, Access::Withhold)?;
            }
            page::page(visit, &place.collection, format!("{}/{asked}", place.upstream_path), false)
                .await
        }
        Route::Page(collection, own) => {
            page::page(visit, &collection, own, false).await.or_else(or_stray)
        }
        Route::Home(collection, own) => {
            page::home(snapshot, visit, &collection, own).await.or_else(or_stray)
        }
        Route::Link(secret) => {
            open_link(snapshot, visit, &secret).ok_or_else(Refusal::no_such_page)
        }
        Route::Redirect(target) => redirect(visit, &target).ok_or_else(Refusal::no_such_page),
        Route::Replay(..) | Route::Passed(..) | Route::SignIn | Route::Unknown => {
            Err(Refusal::no_such_page())
        }
    }
}

/// With no config file the collections are the upstream's, which may gain one at any time.
async fn find_route(snapshot: &Snapshot, visit: &Visit, target: &str) -> Route {
    let (Backend { pool, probes, .. }, asker) = (&*visit.backend, &visit.asker);
    let Some(upstream) = snapshot.wildcard_upstream() else {
        return recognise(snapshot, asker, target, None);
    };
    let (catalogue, is_due) = probes.catalogue();
    let route = recognise(snapshot, asker, target, catalogue.as_deref());
    let is_in_doubt = matches!(route, Route::Unknown) || !probes.has_catalogue();
    if is_in_doubt && is_due && Box::pin(probes.relist(pool, upstream)).await.is_ok() {
        return recognise(snapshot, asker, target, probes.catalogue().0.as_deref());
    }
    route
}

/// Does what pywb does for a link that escaped rewriting, without asking it.
fn redirect_stray_link(snapshot: &Snapshot, visit: &Visit, target: &str) -> Option<Response<Body>> {
    let (_, referer) = visit.headers.get(header::REFERER)?.to_str().ok()?.split_once("://")?;
    let page = referer
        .strip_prefix(visit.origin.host())
        .filter(|page| page.starts_with('/') && target.starts_with('/'))?;
    redirect(
        visit,
        &stray_link(
            snapshot,
            &visit.asker,
            page,
            target,
            visit.backend.probes.catalogue().0.as_deref(),
        )?,
    )
}

/// Moves the secret from the address bar into a cookie.
fn open_link(snapshot: &Snapshot, visit: &Visit, secret: &str) -> Option<Response<Body>> {
    let (pass, expires) = snapshot.records.link(secret.as_bytes(), visit.asker.now)?;
    let mount = &snapshot.collection(&pass.collection)?.mount;
    let start = pass.patterns.first().map(|pattern| format!("*/{}*", url_of_key(&pattern.key)));
    let mut response = redirect(visit, &format!("{}/{}", mount.path, start.unwrap_or_default()))?;
    let cookie =
        link_cookie(secret, &mount.site, &visit.origin, expires.distance(visit.asker.now.0))?;
    response.headers_mut().insert(header::SET_COOKIE, cookie);
    response.headers_mut().insert(header::REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    Some(response)
}

fn redirect(visit: &Visit, target: &str) -> Option<Response<Body>> {
    let location =
        HeaderValue::try_from(format!("{}{}", visit.origin, escape_for_target(target))).ok()?;
    let response = Response::builder()
        .status(StatusCode::TEMPORARY_REDIRECT)
        .header(header::LOCATION, location);
    response.header(header::CACHE_CONTROL, "no-store").body(Body::empty()).ok()
}

//! Talks to upstreams over pooled connections. Nothing here decides what a viewer may see.

mod body;
mod connect;
mod headers;
mod lines;
mod probe;
mod web;

use std::time::Duration;

use http::uri::{PathAndQuery, Scheme};
use http::{HeaderMap, Method, Request, Response, StatusCode, Uri};
use hyper::body::{Body as _, Incoming};
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioTimer};

pub(crate) use self::body::{Body, BoxError, Resendable, discard, read_decoded, read_small};
use self::connect::Connector;
pub(crate) use self::headers::{
    DENIAL_CASES, DENIAL_REASON, FILTERED, RUNTIME_ERROR, Sent, is_forwardable, is_xhr,
    make_private, request_headers, without_foreign_headers,
};
pub(crate) use self::lines::Lines;
pub(crate) use self::probe::{NOWHERE, Probes};
pub(crate) use self::web::web_client;
use crate::config::Upstream;

/// For the head of an answer, and for each further piece of an index answer.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(120);
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// The upstream's fault. The text goes to the log, never to a viewer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum UpstreamError {
    #[error("cannot connect: {0}")]
    Connect(String),
    #[error("no answer in time")]
    Timeout,
    #[error("broken answer: {0}")]
    Broken(String),
    #[error("the index answered {0}")]
    Index(StatusCode),
    #[error("the request grew too long to send")]
    Target,
}

impl UpstreamError {
    pub fn is_timeout(&self) -> bool {
        matches!(self, Self::Timeout)
    }
}

/// One thread's connections to all upstreams.
pub(crate) struct Pool {
    client: Client<Connector, Body>,
}

impl Pool {
    pub fn new() -> Self {
        // Archived headers are as odd as the servers that sent them.
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .http1_title_case_headers(true)
            .http1_allow_spaces_after_header_name_in_responses(true)
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_ignore_invalid_headers_in_responses(true)
            .http1_max_headers(256)
            .build(Connector::new());
        Self { client }
    }

    pub async fn get(
        &self,
        upstream: &Upstream,
        target: String,
    ) -> Result<Response<Incoming>, UpstreamError> {
        self.send(upstream, Method::GET, target, HeaderMap::new, Body::empty()).await
    }

    pub async fn send(
        &self,
        upstream: &Upstream,
        method: Method,
        target: String,
        headers: impl Fn() -> HeaderMap,
        body: Body,
    ) -> Result<Response<Incoming>, UpstreamError> {
        let target = PathAndQuery::try_from(target).map_err(|_| UpstreamError::Target)?;
        let uri = Uri::builder()
            .scheme(Scheme::HTTP)
            .authority(upstream.authority.clone())
            .path_and_query(target);
        let uri = uri.build().map_err(|_| UpstreamError::Target)?;
        let request = |body| {
            let mut request = Request::new(body);
            (*request.method_mut(), *request.uri_mut()) = (method.clone(), uri.clone());
            *request.headers_mut() = headers();
            request
        };
        // A pooled connection may have been closed just as we wrote to it.
        let can_repeat = method.is_idempotent() && body.is_end_stream();
        match self.exchange(request(body)).await {
            Err(UpstreamError::Broken(_)) if can_repeat => {
                self.exchange(request(Body::empty())).await
            }
            result => result,
        }
    }

    async fn exchange(&self, request: Request<Body>) -> Result<Response<Incoming>, UpstreamError> {
        match tokio::time::timeout(ANSWER_TIMEOUT, self.client.request(request)).await {
            Ok(Ok(response)) => Ok(response),
            Ok(Err(error)) if error.is_connect() => Err(UpstreamError::Connect(root_cause(&error))),
            Ok(Err(error)) => Err(UpstreamError::Broken(root_cause(&error))),
            Err(_) => Err(UpstreamError::Timeout),
        }
    }
}

pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

//! The admin listener: health, readiness, reloading on request, and decisions for other services.

use std::sync::Arc;
use std::sync::mpsc::Sender;

use http::header::{self, HeaderValue};
use http::{Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::token::Token;
use crate::backend::Backend;
use crate::forward::Body;
use crate::reload::{self, Live, Status};

const MAX_BODY: usize = 32 << 20;

pub(super) struct Admin {
    pub live: Arc<Live>,
    pub reloader: Sender<reload::Request>,
    pub backend: Arc<Backend>,
    /// `None` when it could not be stored, and then only health and readiness answer.
    pub token: Option<Token>,
}

impl Admin {
    pub async fn handle(&self, request: Request<Incoming>) -> Response<Body> {
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let is_post = request.method() == Method::POST;
        match request.uri().path() {
            "/healthz" if is_read => answer(StatusCode::OK, &json!({"status": "ok"})),
            "/readyz" if is_read => self.readiness(),
            "/metrics" if is_read => Response::new(Body::whole(crate::metrics::METRICS.text())),
            "/reload" | "/api/decide" | "/api/robots/forget"
                if is_post
                    && !self.token.as_ref().is_some_and(|token| token.is_in(request.headers())) =>
            {
                unauthorised()
            }
            "/api/robots/forget" if is_post => {
                let body =
                    Limited::new(request.into_body(), MAX_BODY).collect().await.unwrap_or_default();
                let body: Value = serde_json::from_slice(&body.to_bytes()).unwrap_or_default();
                let Some(host) = body["host"].as_str() else {
                    return failure(StatusCode::BAD_REQUEST, "`host` is missing");
                };
                self.backend
                    .robots
                    .forget(&crate::canonicalise::site_of(&crate::load::with_scheme(host)))
                    .await;
                answer(StatusCode::OK, &json!({"forgotten": host}))
            }
            "/reload" if is_post => self.reload(&request).await,
            "/api/decide" if is_post => self.decide(request.into_body()).await,
            "/healthz" | "/readyz" | "/reload" | "/api/decide" => {
                failure(StatusCode::METHOD_NOT_ALLOWED, "wrong method")
            }
            _ => failure(StatusCode::NOT_FOUND, "no such route"),
        }
    }

    /// A failed reload leaves the gateway ready: it still enforces the last good rules, and one
    /// typing slip must not take every gateway out of service. No credentials are asked for here,
    /// so nothing from a rule file is shown.
    fn readiness(&self) -> Response<Body> {
        let status = serde_json::to_value(&**self.live.status.load()).unwrap_or_default();
        let rules = self.live.snapshot.load().rule_count();
        answer(
            StatusCode::OK,
            &json!({"status": "ready", "rules": rules, "reload": status["state"]}),
        )
    }

    async fn decide(&self, body: Incoming) -> Response<Body> {
        let Ok(body) = Limited::new(body, MAX_BODY).collect().await else {
            return failure(StatusCode::PAYLOAD_TOO_LARGE, "the body is over 32 MiB, or broke off");
        };
        match super::decide::decide(
            &self.live.snapshot.load_full(),
            &self.backend,
            &body.to_bytes(),
        )
        .await
        {
            Ok(decisions) => answer(StatusCode::OK, &decisions),
            Err(cause) => failure(StatusCode::BAD_REQUEST, &cause),
        }
    }

    async fn reload(&self, request: &Request<Incoming>) -> Response<Body> {
        let force = request.uri().query() == Some("force=true");
        let (reply, outcome) = oneshot::channel();
        let _ = self.reloader.send(reload::Request::Reload { force, reply: Some(reply) });
        let Ok(status) = outcome.await else {
            return failure(StatusCode::INTERNAL_SERVER_ERROR, "the reloader has stopped");
        };
        let mut body = serde_json::to_value(&status).unwrap_or_default();
        body["rules"] = self.live.snapshot.load().rule_count().into();
        answer(if status == Status::Current { StatusCode::OK } else { StatusCode::CONFLICT }, &body)
    }
}

fn unauthorised() -> Response<Body> {
    let mut response =
        failure(StatusCode::UNAUTHORIZED, "send the token from `data_dir` as a bearer token");
    response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    response
}

fn failure(status: StatusCode, cause: &str) -> Response<Body> {
    answer(status, &json!({"error": cause}))
}

fn answer(status: StatusCode, body: &Value) -> Response<Body> {
    let mut response = Response::new(Body::whole(format!("{body}\n")));
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

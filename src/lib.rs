//! Waygate is a streaming access-control gateway for web archives.
//!
//! The product is the `waygate` binary. The library offers its canonicaliser, [`UrlKey`], and its
//! decisions, [`Rules`], to programs that must agree with it. `docs/architecture.md` maps the rest.

// The pure core.
mod canonicalise;
mod decide;

// Files in, one immutable snapshot out.
mod config;
mod live;
mod load;
mod metrics;
mod records;
mod reload;
mod snapshot;
mod tls;

// The steps of a request.
mod backend;
mod filter;
mod forward;
mod identify;
mod index;
mod page;
mod recognise;
mod refuse;
mod replay;
mod robots;
mod share;
mod visit;

// What outlasts a request.
mod census;
mod deliver;
mod keeper;
mod publish;
mod store;

// Ways in.
mod admin;
mod cli;
mod explain;
mod rules;
mod serve;

pub use crate::canonicalise::{UrlError, UrlKey};
pub use crate::cli::run;
pub use crate::decide::Access;
pub use crate::rules::{LoadError, Rules};

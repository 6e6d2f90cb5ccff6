//! `waygate robots`.

use clap::{Args, Subcommand};
use http::Method;
use serde_json::json;

use super::Failure;
use super::remote::RemoteArgs;

#[derive(Args)]
pub(super) struct Robots {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    remote: RemoteArgs,
}

#[derive(Subcommand)]
enum Action {
    /// Drop what the gateway has cached of one host's robots.txt
    Forget { host: String },
}

impl Robots {
    pub fn run(self) -> Result<(), Failure> {
        let Action::Forget { host } = self.action;
        self.remote.run(Method::POST, "/api/robots/forget", &json!({"host": host}), |_| {
            format!("forgot {host}")
        })
    }
}

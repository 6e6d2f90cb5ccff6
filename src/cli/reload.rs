//! `waygate reload`.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;
use http::Method;
use http::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use serde_json::Value;

use super::{Failure, config_or_default, counted};
use crate::config::DEFAULT_ADMIN_LISTEN;
use crate::forward::{Body, Pool, read_small};
use crate::load::{listen_address, read_process, upstream_at, user_state_folder};
use crate::reload::Status;
use crate::serve::{Token, noted_address, runtime};

#[derive(Args)]
pub(super) struct Reload {
    /// The gateway's config file [default: waygate.yaml, or none]
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Put the files in force even if the reload is held or waiting
    #[arg(long)]
    force: bool,
    /// The gateway's admin address, if not the one noted in its data folder
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    admin_listen: Option<SocketAddr>,
    /// The gateway's data folder, if `serve` was given one
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Reload {
    pub fn run(self) -> Result<(), Failure> {
        let config = config_or_default(self.config.clone());
        let process = config.as_deref().map(read_process).transpose().map_err(Failure::Load)?;
        let configured = process.as_ref().map(|process| process.data_dir.clone());
        let data_dir = self.data_dir.clone().or(configured).unwrap_or_else(user_state_folder);
        let token = Token::read(&data_dir).map_err(|error| {
            Failure::Message(format!("{error}; is the gateway running with this config?"))
        })?;
        let address = (self.admin_listen.or_else(|| noted_address(&data_dir)))
            .or(process.and_then(|process| process.admin_listen))
            .unwrap_or(DEFAULT_ADMIN_LISTEN);

        let answer = runtime()?.block_on(self.ask(address, &token));
        let answer = answer
            .map_err(|cause| Failure::Message(format!("the gateway at {address}: {cause}")))?;
        let status = serde_json::from_value::<Status>(answer.clone())
            .map_err(|_| Failure::Message(format!("the gateway at {address} answered {answer}")))?;
        if self.json {
            writeln!(io::stdout(), "{answer:#}")?;
        }
        let kept = "the last good rules stay in force";
        match status {
            Status::Current if self.json => Ok(()),
            Status::Current => {
                let rules = answer["rules"].as_u64().unwrap_or_default() as usize;
                Ok(writeln!(io::stdout(), "reloaded: {} in force", counted(rules, "rule"))?)
            }
            Status::Failed { errors } => Err(Failure::Load(errors)),
            Status::Held { cause } | Status::Waiting { cause } => Err(Failure::Message(format!(
                "{cause}, so {kept}\n  hint: if that is meant, run `waygate reload --force`"
            ))),
        }
    }

    async fn ask(
        &self,
        address: SocketAddr,
        token: &Token,
    ) -> Result<Value, Box<dyn std::error::Error>> {
        let headers =
            HeaderMap::from_iter([(AUTHORIZATION, HeaderValue::try_from(token.as_bearer())?)]);
        let (admin, target) =
            (upstream_at(&format!("http://{address}"))?, format!("/reload?force={}", self.force));
        let response = Pool::new()
            .send(&admin, Method::POST, target, || headers.clone(), Body::empty())
            .await?;
        Ok(serde_json::from_slice(&read_small(response.into_body()).await?)?)
    }
}

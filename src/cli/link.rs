//! `waygate link` and `waygate release`.

use clap::{Args, Subcommand};
use http::Method;
use serde_json::{Value, json};

use super::Failure;
use super::remote::{RemoteArgs, escaped, items, text};

#[derive(Args)]
pub(super) struct Link {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    remote: RemoteArgs,
}

#[derive(Subcommand)]
enum Action {
    /// Print a new secret link; its last segment is also a bearer token
    Create {
        /// The collection [default: the only one]
        #[arg(long, value_name = "NAME")]
        collection: Option<String>,
        /// An age such as 30d, or a date
        #[arg(long, value_name = "WHEN", default_value = "30d")]
        expires: String,
        /// Open only this page and all below it
        #[arg(long, value_name = "URL", visible_alias = "under")]
        prefix: Option<String>,
        /// A private note, such as whom it is for
        #[arg(long, value_name = "TEXT")]
        note: Option<String>,
    },
    /// End a link at once
    Revoke {
        /// Its secret, its URL or its id
        secret: String,
    },
    /// List links, without their secrets
    List {
        /// The collection [default: all]
        #[arg(long, value_name = "NAME")]
        collection: Option<String>,
    },
}

#[derive(Args)]
pub(super) struct Release {
    /// The collection [default: the only one]
    name: Option<String>,
    /// The same as NAME
    #[arg(long, value_name = "NAME", conflicts_with = "name")]
    collection: Option<String>,
    #[command(flatten)]
    remote: RemoteArgs,
}

impl Link {
    pub fn run(self) -> Result<(), Failure> {
        match self.action {
            Action::Create { collection, expires, prefix, note } => {
                let (prefix, note) = (prefix.unwrap_or_default(), note.unwrap_or_default());
                let body = json!({"collection": collection, "expires": expires, "prefix": prefix, "note": note});
                self.remote
                    .run(Method::POST, "/api/links", &body, |link| text(&link["url"]).to_owned())
            }
            Action::Revoke { secret } => self.remote.run(
                Method::POST,
                "/api/links/revoke",
                &json!({"link": secret}),
                |link| format!("revoked {}", text(&link["id"])),
            ),
            Action::List { collection } => {
                let line = |link: &Value| {
                    let end = if link["revoked"].is_null() { "expires" } else { "revoked" };
                    let [id, collection, time, prefix, note] =
                        ["id", "collection", end, "prefix", "note"].map(|name| text(&link[name]));
                    format!("{id}  {collection}  {end} {time}  {prefix}  {note}")
                        .replace('\n', " ")
                        .trim_end()
                        .to_owned()
                        + "\n"
                };
                let target =
                    format!("/api/links?collection={}", escaped(&collection.unwrap_or_default()));
                self.remote.run(Method::GET, &target, &Value::Null, |all| {
                    items(&all["links"]).map(line).collect()
                })
            }
        }
    }
}

impl Release {
    pub fn run(self) -> Result<(), Failure> {
        let body = json!({"collection": self.name.or(self.collection)});
        self.remote.run(Method::POST, "/api/release", &body, |answer| {
            format!("{} is open", text(&answer["collection"]))
        })
    }
}

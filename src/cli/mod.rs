//! The `waygate` command.

mod check;
mod explain;
mod filter;
mod reload;
mod serve;
mod surt;

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::SystemTime;

use clap::{Args, Parser, Subcommand};

use crate::config::Upstream;
use crate::decide::{Asker, NO_ADDRESS, Now, Operation};
use crate::load::{Diagnostic, Loader, Problem, Setup, upstream_at};
use crate::snapshot::{Collection, Snapshot};

const DEFAULT_CONFIG: &str = "waygate.yaml";

/// An access-control gateway for web archives.
#[derive(Parser)]
#[command(name = "waygate", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway
    Serve(serve::Serve),
    /// Load config and rules as `serve` would, and report errors and likely mistakes
    Check(check::Check),
    /// Show the decision on a URL and every rule weighed
    Explain(explain::Explain),
    /// Turn URLs on standard input into keys, one a line (`-` for an unreadable URL)
    Surt(surt::Surt),
    /// Copy the public rows of a CDX or CDXJ file, plain or gzip, to standard output
    Filter(filter::Filter),
    /// Make a running gateway read its files again
    Reload(reload::Reload),
}

/// Where config and rules come from.
#[derive(Args)]
struct SetupArgs {
    /// The config file [default: waygate.yaml]
    #[arg(long, short, value_name = "FILE", conflicts_with_all = ["upstream", "rules"])]
    config: Option<PathBuf>,
    /// Instead of a config file: a pywb, all of whose collections are served
    #[arg(long, value_name = "URL", value_parser = upstream_at, requires = "rules")]
    upstream: Option<Upstream>,
    /// Instead of a config file: a rule file or a folder of them; may be repeated
    #[arg(long, value_name = "PATH")]
    rules: Vec<PathBuf>,
}

/// Why a command failed. It is printed to standard error.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("waygate: {0}")]
    Message(String),
    #[error("waygate: {0}")]
    Io(#[from] io::Error),
    #[error("{}", Diagnostic::list(.0))]
    Load(Vec<Diagnostic>),
    /// The command has said all there is to say.
    #[error("")]
    Reported,
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Serve(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Explain(command) => command.run(),
        Command::Surt(command) => command.run(),
        Command::Filter(command) => command.run(),
        Command::Reload(command) => command.run(),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        // As with `head` at the end of a pipe.
        Err(Failure::Io(error)) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(Failure::Reported) => ExitCode::FAILURE,
        Err(failure) => {
            eprintln!("{failure}");
            ExitCode::FAILURE
        }
    }
}

impl SetupArgs {
    fn setup(&self) -> Result<Setup, Failure> {
        if !self.rules.is_empty() {
            return Ok(Setup::flags(self.upstream.clone(), self.rules.clone()));
        }
        let default = Some(PathBuf::from(DEFAULT_CONFIG)).filter(|path| path.exists());
        self.config.clone().or(default).map(Setup::File).ok_or_else(|| {
            Failure::Message(format!("there is no {DEFAULT_CONFIG} here; give --config FILE, or --upstream URL --rules PATH"))
        })
    }

    fn snapshot(&self) -> Result<Snapshot, Failure> {
        let loaded = Loader::new(self.setup()?).load();
        loaded.snapshot.ok_or(Failure::Load(loaded.diagnostics))
    }
}

/// The collection with this name, or the only one.
fn collection<'s>(snapshot: &'s Snapshot, name: Option<&str>) -> Result<&'s Collection, Problem> {
    let names = || snapshot.collections().map(|each| &*each.name);
    match (name, &snapshot.collections[..]) {
        (_, [only]) if name.is_none() || only.mount.is_wildcard => Ok(only),
        (Some(name), _) => snapshot
            .collection(name)
            .map(|found| &**found)
            .ok_or_else(|| Problem::unknown("collection", name, names())),
        (None, _) => Err(Problem::new("there are several collections").hint(format!(
            "give --collection with one of: {}",
            names().collect::<Vec<_>>().join(", ")
        ))),
    }
}

/// Who is asking, for commands that judge.
#[derive(Args)]
struct ViewerArgs {
    /// The viewer's address [default: one in no network]
    #[arg(long, value_name = "ADDR")]
    ip: Option<IpAddr>,
    /// The viewer's user name [default: none]
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
}

impl ViewerArgs {
    fn asker(&self, snapshot: &Snapshot, operation: Operation) -> Asker {
        let viewer = snapshot.identity.viewer(self.ip.unwrap_or(NO_ADDRESS), self.user.as_deref());
        Asker { viewer, now: Now(SystemTime::now().into()), operation }
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Message(problem.to_string())
    }
}

/// `1 rule`, `2 rules`.
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

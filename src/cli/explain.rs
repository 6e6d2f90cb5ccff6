//! `waygate explain`.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::net::IpAddr;
use std::time::SystemTime;

use clap::Args;
use serde::Serialize;

use super::{Failure, SetupArgs};
use crate::canonicalise::Subject;
use crate::decide::{
    Access, Asker, CaptureTime, Decision, Instant, Now, Period, Rule, Shape, Verdict,
};
use crate::load::{Problem, period, quoted, with_scheme};
use crate::snapshot::Collection;

#[derive(Args)]
pub(super) struct Explain {
    /// The archived URL
    url: String,
    #[command(flatten)]
    setup: SetupArgs,
    /// When the capture was made; a short date means its last second [default: any capture]
    #[arg(long, value_name = "TIME", value_parser = period)]
    at: Option<Period>,
    /// The viewer's address [default: one in no network]
    #[arg(long, value_name = "ADDR")]
    ip: Option<IpAddr>,
    /// The viewer's user name [default: none]
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// The collection [default: each of them]
    #[arg(long, value_name = "NAME")]
    collection: Option<String>,
    /// Print the result as JSON, an object a line for each collection
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Explanation<'e> {
    collection: &'e str,
    url: &'e str,
    key: &'e str,
    captured: Option<String>,
    address: Option<IpAddr>,
    user: Option<&'e str>,
    groups: Vec<&'e str>,
    /// A kind of access, or `depends`.
    access: &'static str,
    reason: Option<&'e str>,
    status: Option<u16>,
    message: Option<&'e str>,
    available_from: Option<String>,
    decided_by: Option<String>,
    default: &'static str,
    rules: Vec<Weighed<'e>>,
}

#[derive(Serialize)]
struct Weighed<'e> {
    file: &'e str,
    line: u32,
    covers: &'static str,
    key: &'e str,
    access: &'static str,
    result: String,
    note: Option<&'e str>,
}

impl Explain {
    pub fn run(self) -> Result<(), Failure> {
        let snapshot = self.setup.snapshot()?;
        let subject = Subject::parse(&with_scheme(&self.url)).map_err(|error| {
            Failure::Message(format!("{} cannot be read: {error}", quoted(&self.url)))
        })?;
        let address = self.ip.unwrap_or(IpAddr::from([0, 0, 0, 0]));
        let asker = Asker {
            viewer: snapshot.identity.viewer(address, self.user.as_deref()),
            now: Now(SystemTime::now().into()),
        };

        let is_chosen = |each: &&std::sync::Arc<Collection>| {
            each.mount.is_wildcard || self.collection.as_ref().is_none_or(|name| *name == each.name)
        };
        let chosen: Vec<_> = snapshot.collections.iter().filter(is_chosen).collect();
        if let (Some(name), []) = (&self.collection, &chosen[..]) {
            return Err(Problem::unknown(
                "collection",
                name,
                snapshot.collections.iter().map(|each| &*each.name),
            )
            .into());
        }
        let explanations =
            chosen.iter().map(|collection| self.explain(collection, &subject, &asker));
        let texts: Vec<String> = explanations
            .map(
                |each| {
                    if self.json { serde_json::json!(each).to_string() } else { each.to_string() }
                },
            )
            .collect();
        Ok(writeln!(io::stdout(), "{}", texts.join(if self.json { "\n" } else { "\n\n" }))?)
    }

    fn explain<'e>(
        &'e self,
        collection: &'e Collection,
        subject: &'e Subject,
        asker: &'e Asker,
    ) -> Explanation<'e> {
        let (policy, captured) =
            (&collection.policy, self.at.map(|period| CaptureTime(period.last)));
        let standing = policy.standing(subject, asker);
        let decision = match (captured, standing.verdict()) {
            (Some(captured), _) => Some(standing.capture(captured)),
            (None, Verdict::Whole(decision)) => Some(decision),
            (None, Verdict::DependsOnCapture) => None,
        };
        let decision = decision.map(|decision| standing.with_outlook(decision, captured));
        let disclosed = decision
            .filter(|decision| matches!(decision.access(), Access::Block | Access::Withhold));
        let disclosed = disclosed.map(|decision| decision.outcome);
        let mut is_settled = false;
        Explanation {
            collection: &collection.name,
            url: &self.url,
            key: subject.page().as_str(),
            captured: captured.map(|time| time.0.to_string()),
            address: self.ip.map(|_| asker.viewer.address),
            user: self.user.as_deref(),
            groups: asker.viewer.groups.iter().map(|group| &**group).collect(),
            access: decision.map_or("depends", |decision| decision.access().name()),
            reason: disclosed.map(|outcome| &*outcome.reason.name),
            status: disclosed.map(|outcome| outcome.reason.status),
            message: disclosed
                .map(|outcome| outcome.message.as_deref().unwrap_or(&outcome.reason.message)),
            available_from: decision
                .and_then(|decision| decision.available_from)
                .as_ref()
                .map(Instant::to_string),
            decided_by: decision.map(|decision| decision.source()),
            default: policy.default().access.name(),
            rules: standing
                .rules()
                .map(|rule| weigh(rule, asker, captured, decision, &mut is_settled))
                .collect(),
        }
    }
}

/// Rules come strongest first. `is_settled` says that an earlier one leaves no capture over.
fn weigh<'e>(
    rule: Rule<'e>,
    asker: &Asker,
    captured: Option<CaptureTime>,
    decision: Option<Decision<'_>>,
    is_settled: &mut bool,
) -> Weighed<'e> {
    let conditions = &rule.terms().conditions;
    let unmet = conditions.unmet_by_request(&asker.viewer, asker.now);
    let unmet = unmet.or_else(|| conditions.unmet_by_capture(captured?, asker.now));
    let is_partial = captured.is_none() && conditions.depend_on_capture();
    let result = match unmet {
        Some(field) => format!("skipped: `{field}` rules it out"),
        None if decision.is_some_and(|decision| decision.rule == Some(rule)) => "wins".to_owned(),
        None if *is_settled => "outranked".to_owned(),
        None if is_partial => "holds for some captures".to_owned(),
        None => "holds".to_owned(),
    };
    *is_settled |= unmet.is_none() && !is_partial;
    let covers = match rule.shape() {
        Shape::Prefix => "prefix",
        Shape::Exact => "exactly",
        Shape::Under => "under",
        Shape::Host => "host",
        Shape::Domain => "domain",
    };
    let access = rule.terms().outcome.access.name();
    Weighed {
        file: rule.file(),
        line: rule.line(),
        covers,
        key: rule.key(),
        access,
        result,
        note: rule.note(),
    }
}

impl fmt::Display for Explanation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut viewer = self.user.map_or("anonymous".to_owned(), |user| format!("user {user}"));
        self.address.iter().try_for_each(|address| write!(viewer, " at {address}"))?;
        if !self.groups.is_empty() {
            write!(viewer, ", in {}", self.groups.join(", "))?;
        }
        let decision = match (self.reason.zip(self.status), &self.decided_by) {
            (Some((reason, status)), _) => format!("{}, reason {reason} ({status})", self.access),
            (None, Some(_)) => self.access.to_owned(),
            (None, None) => "depends on the capture; name one with --at".to_owned(),
        };
        for (label, value) in [
            ("collection", Some(self.collection)),
            ("key", Some(self.key)),
            ("captured", self.captured.as_deref()),
            ("viewer", Some(&viewer)),
            ("decision", Some(&decision)),
            ("decided by", self.decided_by.as_deref()),
            ("message", self.message),
            ("available", self.available_from.as_deref()),
        ] {
            value.iter().try_for_each(|value| {
                writeln!(f, "{label:<11} {}", value.replace(char::is_control, " "))
            })?;
        }
        writeln!(f, "\nrules, strongest first:")?;
        for rule in &self.rules {
            let key = if rule.key.is_empty() { "*" } else { rule.key };
            writeln!(
                f,
                "  {}:{}  {} {} {key}  ({})",
                rule.file, rule.line, rule.access, rule.covers, rule.result
            )?;
            rule.note.iter().try_for_each(|note| {
                writeln!(f, "    note: {}", note.replace(char::is_control, " "))
            })?;
        }
        write!(f, "  default  {}", self.default)
    }
}

//! Reads the `collections:` section.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use http::HeaderName;

use super::header_name;
use super::upstream::{self, Upstreams};
use crate::config::{LEGAL, Mount, Upstream};
use crate::decide::{Access, Outcome};
use crate::forward::is_forwardable;
use crate::load::diagnostic::{Problem, Report, quoted};
use crate::load::fields::Fields;
use crate::load::rules::{Draft, OUTCOME_FIELDS, TERMS_FIELDS, Vocabulary};
use crate::load::values;
use crate::load::yaml::{Entry, Node};

const FIELDS: &[&str] =
    &["upstream", "path", "upstream_path", "default", "rules", "pass", "headers", "cookies"];

/// pywb's name for the collection that has no name in its URLs.
const ROOT: &str = "$root";

pub(in crate::load) struct CollectionConfig {
    pub name: String,
    pub mount: Mount,
    pub default: Outcome,
    pub sources: Vec<Source>,
}

/// One entry of `rules:`.
pub(in crate::load) struct Source {
    pub path: PathBuf,
    pub defaults: Draft,
}

impl CollectionConfig {
    pub(super) fn wildcard(
        upstream: &Upstream,
        rules: &[PathBuf],
        vocabulary: &Vocabulary,
    ) -> Option<Self> {
        let site = &upstream.prefix;
        Some(Self {
            name: "*".to_owned(),
            mount: Mount {
                upstream: Arc::new(upstream.clone()),
                site: site.clone(),
                path: site.clone(),
                upstream_path: site.clone(),
                is_wildcard: true,
                pass: Vec::new(),
                headers: Vec::new(),
                cookies: Vec::new(),
            },
            default: Draft { access: Some(Access::Allow), ..Draft::default() }
                .terms(vocabulary)
                .ok()?
                .outcome,
            sources: rules
                .iter()
                .map(|path| Source { path: path.clone(), defaults: Draft::default() })
                .collect(),
        })
    }
}

pub(super) fn read_all(
    config: Fields<'_>,
    folder: &Path,
    vocabulary: &Vocabulary,
    report: &mut Report,
) -> Vec<CollectionConfig> {
    let upstreams = upstream::read_all(config, report);
    let entries = config.named("collections", report);
    if entries.is_empty() {
        let problem = Problem::new("there is no collection to serve");
        report.error(
            config.line,
            problem.hint("add `collections: {web: {upstream: main, rules: [rules]}}`"),
        );
    }
    let mut collections: Vec<CollectionConfig> = Vec::new();
    for entry in entries {
        let fields = entry.node.fields(&[FIELDS], report);
        let default = default(fields, vocabulary, report);
        let sources = fields.get("rules").map_or(&[][..], Node::items).iter();
        let sources = sources.filter_map(|node| source(node, folder, vocabulary, report)).collect();
        let (Some(mount), Some(default)) = (mount(entry, fields, &upstreams, report), default)
        else {
            continue;
        };
        if let Some(other) = collections.iter().find(|other| other.mount.path == mount.path) {
            let problem = Problem::new(format!(
                "{} is served at {}/ already",
                quoted(&other.name),
                mount.path
            ));
            report.error(entry.line, problem.hint("give one of the two another `path`"));
        }
        collections.push(CollectionConfig {
            name: entry.name.to_string(),
            mount,
            default,
            sources,
        });
    }
    collections
}

fn default(fields: Fields<'_>, vocabulary: &Vocabulary, report: &mut Report) -> Option<Outcome> {
    let draft = match fields.filled("default", report) {
        Some(node) if node.is_map() => {
            let own = node.fields(&[OUTCOME_FIELDS], report);
            own.require("access", "add `access:` with allow, block, withhold or exclude", report);
            Draft::read(own, vocabulary, report)
        }
        Some(node) => Draft { access: node.read(report, values::access), ..Draft::default() },
        None => Draft { access: Some(Access::Allow), ..Draft::default() },
    };
    let draft =
        if draft.access? == Access::Block { draft.or_reason(LEGAL, vocabulary) } else { draft };
    report.check(fields.line, draft.terms(vocabulary)).map(|terms| terms.outcome)
}

fn source(
    node: &Node,
    folder: &Path,
    vocabulary: &Vocabulary,
    report: &mut Report,
) -> Option<Source> {
    let path = |text: &str| Ok(folder.join(text));
    if !node.is_map() {
        return Some(Source { path: node.read(report, path)?, defaults: Draft::default() });
    }
    let fields = node.fields(&[&["path"], TERMS_FIELDS], report);
    fields.require("path", "an entry of `rules` names a rule file or a folder of them", report);
    let defaults = Draft::read(fields, vocabulary, report);
    Some(Source { path: fields.one("path", report, path)?, defaults })
}

fn mount(
    entry: &Entry,
    fields: Fields<'_>,
    upstreams: &Upstreams,
    report: &mut Report,
) -> Option<Mount> {
    let pass = fields.many("pass", report, passed_path);
    let headers = fields.many("headers", report, forwarded_header);
    let cookies = fields.many("cookies", report, |name| Ok(name.to_owned()));
    let own_path = fields.one("path", report, url_path);
    let upstream_path = fields.one("upstream_path", report, url_path);

    let named = |name: &str| {
        let found = upstreams.get(name).cloned();
        found
            .ok_or_else(|| Problem::unknown("upstream", name, upstreams.keys().map(String::as_str)))
    };
    let upstream = if upstreams.len() == 1 && !fields.has("upstream") {
        upstreams.values().next().cloned()
    } else {
        fields.require("upstream", "name one of the `upstreams`", report);
        fields.one("upstream", report, named)
    }??;

    let path = match (own_path, &*entry.name) {
        (Some(path), _) => path,
        (None, ROOT) => upstream.prefix.clone(),
        (None, name) => {
            report.check(entry.line, url_path(&format!("{}/{name}", upstream.prefix)))?
        }
    };
    let site = if &*entry.name == ROOT {
        &path
    } else if !upstream.prefix.is_empty()
        && format!("{path}/").starts_with(&format!("{}/", upstream.prefix))
    {
        &upstream.prefix
    } else {
        path.rsplit_once('/').map_or("", |(parent, _)| parent)
    };
    let upstream_path = upstream_path.unwrap_or_else(|| path.clone());
    if upstream_path != path {
        let problem = Problem::new(format!(
            "the upstream must write its links with {path}/, not {upstream_path}/"
        ));
        report.warn(
            entry.line,
            problem.hint("pywb does so only when its WSGI server mounts it under that path"),
        );
    }
    Some(Mount {
        site: site.to_owned(),
        upstream,
        path,
        upstream_path,
        is_wildcard: false,
        pass,
        headers,
        cookies,
    })
}

/// A path with a slash before each segment and none at the end; the root is empty.
fn url_path(text: &str) -> Result<String, Problem> {
    let is_plain = |b: u8| b.is_ascii_alphanumeric() || b"-._~$@+".contains(&b);
    let segments = text.split('/').filter(|segment| !segment.is_empty());
    let checked = segments.map(|segment| {
        let is_segment = segment.bytes().all(is_plain) && segment != "." && segment != "..";
        is_segment.then(|| format!("/{segment}")).ok_or_else(|| {
            Problem::new(format!("{} cannot be part of a path", quoted(segment)))
                .hint("use letters, digits, `-` and `_`")
        })
    });
    checked.collect()
}

fn passed_path(text: &str) -> Result<String, Problem> {
    let path = text.strip_suffix('*').unwrap_or(text);
    if !path.starts_with('/') || url_path(path).is_err() {
        return Err(Problem::new(format!("{} is not a path", quoted(text)))
            .hint("write it as /robots.txt, or as /help/* for all below it"));
    }
    Ok(text.to_owned())
}

fn forwarded_header(text: &str) -> Result<HeaderName, Problem> {
    let name = header_name(text)?;
    if is_forwardable(&name) {
        return Ok(name);
    }
    Err(Problem::new(format!("{} cannot be forwarded", quoted(text)))
        .hint("the gateway sets it, or a client could get round the rules with it; name cookies in `cookies`"))
}

//! The options of pywb's index route. Parameters not named here never reach the upstream.

use crate::canonicalise::UrlKey;
use crate::decide::CaptureTime;
use crate::load::quoted;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Output {
    #[default]
    Cdxj,
    Json,
    Text,
    Link,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct IndexQuery {
    pub url: String,
    pub match_type: Option<String>,
    pub from: Option<String>,
    pub to: Option<String>,
    pub filters: Vec<String>,
    pub collapse_time: Option<usize>,
    pub closest: Option<CaptureTime>,
    pub reverse: bool,
    pub limit: Option<usize>,
    pub resolve_revisits: bool,
    pub fields: Option<Vec<String>>,
    pub output: Output,
    pub no_fuzzy: bool,
    pub page: Option<usize>,
    pub page_size: Option<usize>,
    pub count_pages: bool,
}

impl Output {
    pub fn parse(name: &str) -> Option<Self> {
        match name {
            "cdxj" => Some(Self::Cdxj),
            "json" => Some(Self::Json),
            "text" => Some(Self::Text),
            "link" => Some(Self::Link),
            _ => None,
        }
    }
}

impl IndexQuery {
    pub fn of(url: impl Into<String>) -> Self {
        Self { url: url.into(), ..Self::default() }
    }

    /// As in pywb, an empty value counts as none and the last of a repeated parameter wins.
    pub fn parse(query: &str, now: CaptureTime) -> Result<Self, String> {
        let pairs: Vec<_> = form_urlencoded::parse(query.as_bytes())
            .filter(|(_, value)| !value.is_empty())
            .collect();
        let get =
            |name: &str| pairs.iter().rev().find(|(key, _)| key == name).map(|(_, value)| &**value);
        let flag = |name| {
            get(name).map(|value| !["0", "false", "f", "off"].contains(&&*value.to_lowercase()))
        };
        let wrong = |name: &str, what: &str| {
            format!("`{name}` must be {what}, not {}", quoted(get(name).unwrap_or_default()))
        };
        let number = |name| {
            get(name)
                .map(|value| {
                    value.trim().parse().map_err(|_| wrong(name, "a whole number, 0 or more"))
                })
                .transpose()
        };

        if flag("showPagedIndex") == Some(true) {
            return Err(
                "`showPagedIndex` is not offered: a block index cannot be judged row by row".into(),
            );
        }
        let match_type = get("matchType");
        if match_type.is_some_and(|name| !["exact", "prefix", "host", "domain"].contains(&name)) {
            return Err(wrong("matchType", "exact, prefix, host or domain"));
        }
        let closest = get("closest").map(|value| match value {
            "now" => Ok(now),
            _ => CaptureTime::from_digits(value).ok_or_else(|| wrong("closest", "a timestamp")),
        });
        let output = get("output").map(|name| {
            Output::parse(name).ok_or_else(|| wrong("output", "cdxj, json, text or link"))
        });
        let query = Self {
            url: get("url").ok_or("the `url` parameter is required")?.to_owned(),
            match_type: match_type.map(str::to_owned),
            from: get("from").or_else(|| get("from_ts")).map(str::to_owned),
            to: get("to").map(str::to_owned),
            filters: pairs
                .iter()
                .filter(|(key, _)| key == "filter")
                .map(|(_, value)| value.to_string())
                .collect(),
            collapse_time: number("collapseTime")?,
            closest: closest.transpose()?,
            reverse: flag("reverse") == Some(true) || get("sort") == Some("reverse"),
            limit: number("limit")?,
            resolve_revisits: flag("resolveRevisits") == Some(true),
            fields: get("fields")
                .or_else(|| get("fl"))
                .map(|names| names.split(',').map(str::to_owned).collect()),
            output: output.transpose()?.unwrap_or_default(),
            no_fuzzy: flag("allowFuzzy") == Some(false),
            page: number("page")?,
            page_size: number("pageSize")?.filter(|&size| size > 0),
            count_pages: flag("showNumPages") == Some(true),
        };
        match query.exact_url().map(UrlKey::parse) {
            Some(Err(error)) => Err(format!("`url` cannot be read: {error}")),
            _ => Ok(query),
        }
    }

    /// The URL, when the query is about that one alone.
    pub fn exact_url(&self) -> Option<&str> {
        let is_exact = match &self.match_type {
            Some(match_type) => match_type == "exact",
            None => !self.url.starts_with("*.") && !self.url.ends_with('*'),
        };
        is_exact.then_some(&self.url)
    }
}

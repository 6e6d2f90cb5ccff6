//! OutbackCDX's query API.

use std::sync::Arc;

use http::Response;
use http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue};
use serde_json::Value;

use super::listing::{Listing, Presenter, TooManyRows};
use super::params::padded;
use super::pattern::Pattern;
use super::visible::Visible;
use super::xml::XmlQuery;
use super::{Params, judged};
use crate::canonicalise::UrlKey;
use crate::config::Kind;
use crate::decide::{CaptureTime, Fields, field_name};
use crate::forward::Body;
use crate::index::{MatchType, Order, Range, Row, Selection};
use crate::load::quoted;
use crate::recognise::Place;
use crate::refuse::Refusal;
use crate::visit::Visit;

pub(super) const KEY_HEADER: &str = "outbackcdx-urlkey";
const FIELDS: [&str; 14] = [
    "urlkey",
    "timestamp",
    "url",
    "mime",
    "status",
    "digest",
    "redirecturl",
    "robotflags",
    "length",
    "offset",
    "filename",
    "originalLength",
    "originalOffset",
    "originalFilename",
];
const NUMBERS: [&str; 6] =
    ["timestamp", "status", "length", "offset", "originalLength", "originalOffset"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Output {
    Text,
    Json,
    JsonDict,
    Cdxj,
}

/// In OutbackCDX's order: filter, collapse to first, self-redirects, collapse to last, limit.
struct Stages {
    dates: (String, String),
    filters: Vec<(String, bool, Pattern)>,
    collapse: Option<Collapse>,
    omit_self_redirects: bool,
    room: usize,
    output: Output,
    fields: Vec<String>,
    has_own_fields: bool,
    written: usize,
}

struct Collapse {
    field: String,
    length: usize,
    to_last: bool,
    group: Option<String>,
    /// With `to_last`: the latest row of the group.
    held: Option<Row>,
}

pub(crate) async fn index(
    visit: &Arc<Visit>,
    place: &Place,
    params: &Params,
) -> Result<Response<Body>, Refusal> {
    if let Some(name) = params.repeated().find(|name| *name != "filter") {
        return Err(Refusal::BadRequest(format!("{} is given twice", quoted(name))));
    }
    let source = visit.index(place);
    let is_native = source.kind() == Kind::OutbackCdx;
    let access_point = params
        .first("accesspoint")
        .filter(|_| is_native)
        .map(|name| ("accesspoint", name.to_owned()));
    if params.first("q").is_some() {
        let query = XmlQuery::of_outback(params).map_err(Refusal::BadRequest)?;
        return query.answer(visit, place, Vec::from_iter(access_point)).await;
    }
    let mut selection = selection(params).map_err(Refusal::BadRequest)?;
    let mut stages = Stages::new(params).map_err(Refusal::BadRequest)?;
    selection.native.extend(access_point);
    selection.wanted = if stages.collapse.is_some() { usize::MAX } else { stages.room };
    if is_native {
        selection.native.extend(
            params.first("omitSelfRedirects").map(|_| ("omitSelfRedirects", "false".to_owned())),
        );
        push_down(visit, place, params, &mut stages, &mut selection);
    } else if selection.range.is_key {
        selection.range = Range::new(selection.range.start(), selection.range.match_type);
    }

    let range = selection.range.clone();
    judged(visit, place, &range, async {
        if !stages.has_own_fields
            && stages.output != Output::Cdxj
            && is_native
            && source.has_fourteen_fields().await?
        {
            stages.fields = FIELDS.map(str::to_owned).into();
        }
        let media_type = match stages.output {
            Output::Text => "text/plain",
            Output::Json | Output::JsonDict => "application/json",
            Output::Cdxj => "text/x-cdxj",
        };
        let listing = Listing::start(Visible::new(visit, place, selection), stages).await?;
        let key = listing.visible.rows.header(KEY_HEADER).cloned();
        let mut response = listing.respond(media_type, false);
        response.headers_mut().insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
        if let Some(key) = key {
            response.headers_mut().insert(KEY_HEADER, key);
        }
        Ok(response)
    })
    .await
}

/// Leaves to the upstream the filters that probe no hidden field, and asks it for computed fields.
fn push_down(
    visit: &Visit,
    place: &Place,
    params: &Params,
    stages: &mut Stages,
    selection: &mut Selection,
) {
    let public = visit.public_fields(&place.collection);
    let is_public = |name: &str| {
        public.is_none_or(|public| public.iter().any(|public| public == field_name(name)))
    };
    let (pushed, kept): (Vec<_>, Vec<_>) = std::mem::take(&mut stages.filters)
        .into_iter()
        .zip(params.all("filter"))
        .partition(|((field, ..), _)| is_public(field));
    selection.native.extend(pushed.into_iter().map(|(_, text)| ("filter", text.to_owned())));
    stages.filters = kept.into_iter().map(|(filter, _)| filter).collect();

    // Without `fl` a row has all that is stored, but not what the server computes.
    let is_unusual =
        |name: &&str| !FIELDS.iter().any(|usual| field_name(usual) == field_name(name));
    let unusual: Vec<&str> = stages
        .fields
        .iter()
        .map(String::as_str)
        .filter(is_unusual)
        .filter(|name| is_public(name))
        .collect();
    if !unusual.is_empty() {
        let for_rules = place.collection.policy.field_names().into_iter();
        let for_stages = stages.collapse.iter().map(|collapse| &*collapse.field);
        let mut names: Vec<&str> =
            unusual.into_iter().chain(for_rules.chain(for_stages).filter(is_unusual)).collect();
        names.sort_unstable();
        names.dedup();
        selection
            .native
            .push(("fl", FIELDS.into_iter().chain(names).collect::<Vec<_>>().join(",")));
    }
}

fn selection(params: &Params) -> Result<Selection, String> {
    let match_type = match params.first("matchType").map(str::to_lowercase).as_deref() {
        None | Some("default") => None,
        Some("range") => Some(MatchType::Onward),
        Some(name) => Some(
            MatchType::named(name)
                .ok_or("`matchType` must be exact, prefix, host, domain or range")?,
        ),
    };
    let mut range = match (params.first("url"), params.first("urlkey")) {
        (Some(url), None) => match url.strip_suffix('*').filter(|_| match_type.is_none()) {
            Some(prefix) => Range::new(prefix, MatchType::Prefix),
            None => Range::of(url, match_type),
        },
        (None, Some(key)) => {
            Range { is_key: true, ..Range::new(key, match_type.unwrap_or_default()) }
        }
        _ => return Err("exactly one of `url` and `urlkey` is required".into()),
    };
    if let Some(method) =
        params.first("method").filter(|method| !method.eq_ignore_ascii_case("get") && !range.is_key)
    {
        let method: String =
            form_urlencoded::byte_serialize(method.to_uppercase().as_bytes()).collect();
        range.url = format!(
            "{}{}__wb_method={method}",
            range.url,
            if range.url.contains('?') { '&' } else { '?' }
        );
        range.url.extend(params.first("requestBody").map(|body| format!("&{body}")));
    }
    let order =
        match (params.first("sort").map(str::to_lowercase).as_deref(), params.first("closest")) {
            (None | Some("default"), _) | (Some("closest"), None | Some("")) => Order::Index,
            (Some("reverse"), _) => Order::Reverse,
            (Some("closest"), Some(time)) => {
                let start_of_period = padded(time, "00000101000000");
                Order::Closest(
                    CaptureTime::from_digits(&start_of_period)
                        .ok_or("`closest` must be a timestamp")?,
                )
            }
            _ => return Err("`sort` must be default, reverse or closest".into()),
        };
    let (from, to) =
        (params.first("from").map(str::to_owned), params.first("to").map(str::to_owned));
    if from.iter().chain(&to).any(|date| !date.bytes().all(|b| b.is_ascii_digit())) {
        return Err("`from` and `to` must be timestamps".into());
    }
    let has_dates = from.is_some() || to.is_some();
    if !range.is_exact() && (has_dates || order != Order::Index)
        || has_dates && matches!(order, Order::Closest(_))
    {
        return Err(
            "`sort`, `from` and `to` need an exact match, and `sort=closest` takes no dates".into(),
        );
    }
    Ok(Selection { range, from, to, order, ..Selection::default() })
}

impl Stages {
    fn new(params: &Params) -> Result<Self, String> {
        let collapse = |spec: &str, to_last| {
            let (field, length) = spec
                .split_once(':')
                .map_or((spec, Ok(usize::MAX)), |(field, length)| (field, length.parse()));
            let length =
                length.map_err(|_| format!("{} is not `field` or `field:length`", quoted(spec)))?;
            Ok::<_, String>(Collapse {
                field: field.to_owned(),
                length,
                to_last,
                group: None,
                held: None,
            })
        };
        let to_first = params
            .first("collapseToFirst")
            .or(params.first("collapse"))
            .map(|spec| collapse(spec, false));
        let limit = params
            .first("limit")
            .map(|limit| limit.parse::<i64>().map_err(|_| "`limit` must be a whole number"));
        let date = |name, fill| {
            padded(params.first(name).unwrap_or_default(), fill).chars().take(14).collect()
        };
        Ok(Self {
            dates: (date("from", "00000000000000"), date("to", "99999999999999")),
            filters: params.all("filter").map(filter).collect::<Result<_, _>>()?,
            collapse: to_first
                .or_else(|| Some(collapse(params.first("collapseToLast")?, true)))
                .transpose()?,
            omit_self_redirects: params
                .first("omitSelfRedirects")
                .is_some_and(|value| value.eq_ignore_ascii_case("true")),
            room: limit
                .transpose()?
                .map_or(usize::MAX, |limit| usize::try_from(limit).unwrap_or(0)),
            output: match params.first("output") {
                Some("json") => Output::Json,
                Some("jsondict") => Output::JsonDict,
                Some("cdxj") => Output::Cdxj,
                _ => Output::Text,
            },
            fields: params
                .first("fl")
                .map_or_else(|| FIELDS[..11].to_vec(), |names| names.split(',').collect())
                .into_iter()
                .map(str::to_owned)
                .collect(),
            has_own_fields: params.first("fl").is_some(),
            written: 0,
        })
    }

    fn open(&self, out: &mut String) {
        match self.output {
            Output::Json => out.extend(["[", &Value::from(self.fields.clone()).to_string()]),
            Output::JsonDict => out.push('['),
            Output::Text | Output::Cdxj => {}
        }
    }

    fn write(&mut self, row: &Row, out: &mut String) {
        if self.written == 0 {
            self.open(out);
        }
        (self.written, self.room) = (self.written + 1, self.room.saturating_sub(1));
        let values = self.fields.iter().map(|name| (name, value(row, name)));
        let object = |members: Vec<(&String, Value)>| {
            let present = members.into_iter().filter(|(_, value)| !value.is_null() && value != "-");
            let members: Vec<String> =
                present.map(|(name, value)| format!("{}:{value}", Value::from(&**name))).collect();
            format!("{{{}}}", members.join(","))
        };
        match self.output {
            Output::Text => out.extend([
                &values.map(|(_, value)| text(value, "-")).collect::<Vec<_>>().join(" "),
                "\n",
            ]),
            Output::Json => {
                out.extend([",", &values.map(|(_, value)| value).collect::<Value>().to_string()])
            }
            Output::JsonDict => {
                out.extend([if self.written == 1 { "" } else { "," }, &object(values.collect())])
            }
            Output::Cdxj if !self.has_own_fields && row.layout().is_none() => {
                out.extend([row.line(), "\n"])
            }
            Output::Cdxj => {
                let members =
                    values.filter(|(name, _)| !matches!(name.as_str(), "urlkey" | "timestamp"));
                let members =
                    members.map(|(name, value)| (name, text(value, "-").into())).collect();
                out.extend([row.key(), " ", row.timestamp(), " ", &object(members), "\n"]);
            }
        }
    }
}

impl Presenter for Stages {
    fn push(&mut self, row: Row, out: &mut String) -> Result<(), TooManyRows> {
        let passes = |(field, invert, pattern): &(String, bool, Pattern)| {
            pattern.matches(&text(value(&row, field), "")) != *invert
        };
        if !(&*self.dates.0..=&*self.dates.1).contains(&row.timestamp())
            || !self.filters.iter().all(passes)
        {
            return Ok(());
        }
        let is_omitted = self.omit_self_redirects && is_self_redirect(&row);
        let ready = match &mut self.collapse {
            None => Some(row).filter(|_| !is_omitted),
            Some(collapse) if collapse.to_last && is_omitted => None,
            Some(collapse) => {
                let group: String =
                    text(value(&row, &collapse.field), "").chars().take(collapse.length).collect();
                let starts_group = collapse.group.replace(group.clone()) != Some(group);
                if collapse.to_last {
                    collapse.held.replace(row)
                } else {
                    Some(row).filter(|_| !is_omitted)
                }
                .filter(|_| starts_group)
            }
        };
        ready.iter().for_each(|row| self.write(row, out));
        Ok(())
    }

    fn is_satisfied(&self) -> bool {
        self.room == 0
    }

    fn finish(&mut self, out: &mut String) {
        if let Some(row) =
            self.collapse.take().and_then(|collapse| collapse.held).filter(|_| self.room > 0)
        {
            self.write(&row, out);
        }
        if self.written == 0 {
            self.open(out);
        }
        if matches!(self.output, Output::Json | Output::JsonDict) {
            out.push(']');
        }
    }
}

/// `[~][!]field:pattern`.
fn filter(spec: &str) -> Result<(String, bool, Pattern), String> {
    let (contains, rest) = spec.strip_prefix('~').map_or((false, spec), |rest| (true, rest));
    let (invert, rest) = rest.strip_prefix('!').map_or((false, rest), |rest| (true, rest));
    let is_name = |name: &str| {
        !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
    };
    let (field, text) = rest
        .split_once(':')
        .filter(|(field, _)| is_name(field))
        .ok_or_else(|| format!("{} is not `[~][!]field:pattern`", quoted(spec)))?;
    Ok((
        field.to_owned(),
        invert,
        if contains { Pattern::Contains(text.to_owned()) } else { Pattern::regex(text, true)? },
    ))
}

/// A field with the type that OutbackCDX gives it.
fn value(row: &Row, name: &str) -> Value {
    let name = field_name(name);
    let found = row.field(name);
    match found {
        None if name == "status" => 0.into(),
        _ if NUMBERS.contains(&name) => found.and_then(|number| number.parse::<i64>().ok()).into(),
        Some(text) => text.into(),
        None if FIELDS.iter().any(|usual| field_name(usual) == name) => "-".into(),
        None => Value::Null,
    }
}

fn text(value: Value, null: &str) -> String {
    match value {
        Value::String(text) => text,
        Value::Null => null.to_owned(),
        number => number.to_string(),
    }
}

fn is_self_redirect(row: &Row) -> bool {
    row.field("status").is_some_and(|status| status.starts_with('3'))
        && row
            .field("redirect")
            .is_some_and(|target| UrlKey::parse(&*target) == UrlKey::parse(row.url()))
}

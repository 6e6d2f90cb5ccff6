//! The keys under which one URL is judged.
//!
//! A screenshot of a page, or a POST to it, has a key of its own in the index. A rule on the
//! page must reach it all the same.

use smallvec::SmallVec;

use super::{UrlError, UrlKey};

/// The argument that marks the key of a capture made by a method other than GET.
pub(crate) const POST_MARK: &str = "__wb_method=";

/// Crawlers nest these at most two deep; the bound keeps a hostile URL cheap.
const MAX_WRAPPERS: usize = 8;

/// A page's key, and the keys of what was derived from it on the way to this URL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Subject {
    page: UrlKey,
    variants: SmallVec<[UrlKey; 1]>,
}

impl Subject {
    pub fn parse(mut url: &str) -> Result<Self, UrlError> {
        let mut variants = SmallVec::new();
        while variants.len() < MAX_WRAPPERS
            && let Some(page) = source_page(url)
        {
            variants.extend(UrlKey::parse(url));
            url = page;
        }
        Ok(Self { page: UrlKey::parse(url)?, variants })
    }

    /// Adds the key that an index files this capture under, where that differs: a POST body,
    /// an alias, another canonicaliser.
    pub fn filed_under(mut self, key: &str) -> Self {
        if !self.keys().any(|known| known.as_str() == key) {
            self.variants.push(UrlKey(key.to_ascii_lowercase()));
        }
        self
    }

    pub fn page(&self) -> &UrlKey {
        &self.page
    }

    pub fn variants(&self) -> &[UrlKey] {
        &self.variants
    }

    pub fn keys(&self) -> impl Iterator<Item = &UrlKey> {
        std::iter::once(&self.page).chain(&self.variants)
    }
}

/// The URL that this one was derived from, if it is such a record.
fn source_page(url: &str) -> Option<&str> {
    if let Some(mark) = url.find(POST_MARK)
        && url[..mark].ends_with(['?', '&'])
    {
        return Some(&url[..mark - 1]);
    }
    let colon = url.find("://")?;
    let scheme_start = url[..colon].rfind(':')? + 1;
    let is_name = |b: u8| b.is_ascii_alphanumeric() || b"+-._:".contains(&b);
    url[..colon].bytes().all(is_name).then(|| &url[scheme_start..])
}

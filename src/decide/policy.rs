//! A collection's rules and default, and the order in which rules win.

use std::cmp::Reverse;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{Now, Outcome, Rule, RuleIndex, RuleList, Shape, Standing, Viewer};
use crate::canonicalise::{Subject, UrlKey};

pub(super) type Ranked<'p> = SmallVec<[Rule<'p>; 4]>;

/// Everything that decides access to one collection.
pub(crate) struct Policy {
    indexes: Vec<Arc<RuleIndex>>,
    default: Outcome,
}

/// The facts about a request that hold for every capture it touches.
#[derive(Clone, Debug)]
pub(crate) struct Asker {
    pub viewer: Viewer,
    pub now: Now,
}

impl Policy {
    /// How the rules are divided among `indexes` makes no difference to any decision.
    pub fn new(indexes: Vec<Arc<RuleIndex>>, default: Outcome) -> Self {
        Self { indexes, default }
    }

    /// Weighs a URL. The answer can judge the URL as a whole and each of its captures.
    pub fn standing<'p>(&'p self, subject: &Subject, asker: &'p Asker) -> Standing<'p> {
        let page = subject.page();
        let of_variant = |variant| {
            // A rule that covers the page too has been weighed there, against the page's own.
            let mut rules = self.covering(variant);
            rules.retain(|rule| !rule.covers(page.as_str()));
            rules
        };
        Standing::new(self, asker, self.covering(page), subject.variants().iter().map(of_variant))
    }

    /// The rules that cover a key, strongest first, whether or not their conditions hold.
    fn covering(&self, key: &UrlKey) -> Ranked<'_> {
        let mut rules = Ranked::new();
        for index in &self.indexes {
            index.for_each_covering(key.as_str(), |rule| rules.push(rule));
        }
        rules.sort_unstable_by_key(|&rule| Reverse(strength(rule)));
        rules
    }

    pub fn default(&self) -> &Outcome {
        &self.default
    }

    pub fn lists(&self) -> impl Iterator<Item = &Arc<RuleList>> {
        self.indexes.iter().flat_map(|index| index.lists())
    }

    pub fn rule_count(&self) -> usize {
        self.lists().map(|list| list.count()).sum()
    }

    /// Whether a capture's URL and time are too little to judge it by.
    pub fn needs_rows(&self) -> bool {
        self.indexes.iter().any(|index| index.names_post_bodies())
    }
}

fn strength(rule: Rule<'_>) -> impl Ord {
    let terms = rule.terms();
    (
        rule.shape() == Shape::Exact,
        rule.key().len(),
        terms.conditions.name_viewers(),
        terms.conditions.are_set(),
        &terms.outcome,
    )
}

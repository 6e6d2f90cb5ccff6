//! Judges index rows, weighing each URL once for all its captures.

use super::Row;
use crate::canonicalise::Subject;
use crate::decide::{Asker, Decision, Policy, Standing};

pub(crate) struct RowJudge<'p> {
    policy: &'p Policy,
    asker: &'p Asker,
    /// The key and URL of the last row, and how they stand.
    last: Option<(String, String, Standing<'p>)>,
}

impl<'p> RowJudge<'p> {
    pub fn new(policy: &'p Policy, asker: &'p Asker) -> Self {
        Self { policy, asker, last: None }
    }

    /// `None` for a row whose URL has no key, which can be neither judged nor shown.
    pub fn standing(&mut self, row: &Row) -> Option<&Standing<'p>> {
        if !self.last.as_ref().is_some_and(|(key, url, _)| key == row.key() && *url == row.url) {
            let subject = Subject::parse(&row.url).ok()?.filed_under(row.key());
            self.last = Some((
                row.key().to_owned(),
                row.url.clone(),
                self.policy.standing(&subject, self.asker),
            ));
        }
        self.last.as_ref().map(|(_, _, standing)| standing)
    }

    pub fn decide(&mut self, row: &Row) -> Option<Decision<'p>> {
        Some(self.standing(row)?.capture(row.time))
    }

    pub fn is_listed(&mut self, row: &Row) -> bool {
        self.decide(row).is_some_and(|decision| decision.access().is_listed())
    }
}

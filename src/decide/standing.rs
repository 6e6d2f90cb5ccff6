//! Judges a URL as a whole, and then its captures one by one.

use super::policy::Ranked;
use super::{Access, Asker, CaptureTime, Instant, Now, Outcome, Policy, Rule};

/// The rules that bear on one URL, for one asker.
pub(crate) struct Standing<'p> {
    policy: &'p Policy,
    asker: &'p Asker,
    page: Ranked<'p>,
    /// Rules on the URL's derived forms. They can only make access stricter.
    variants: Vec<Ranked<'p>>,
}

/// What can be said of a URL before its captures are known.
pub(crate) enum Verdict<'p> {
    /// Every capture gets this decision.
    Whole(Decision<'p>),
    DependsOnCapture,
}

/// An outcome and the rule behind it.
#[derive(Clone, Copy)]
#[must_use]
pub(crate) struct Decision<'p> {
    pub outcome: &'p Outcome,
    /// `None` when the collection's default decided.
    pub rule: Option<Rule<'p>>,
    /// When a refusal will lift by itself.
    pub available_from: Option<Instant>,
}

/// Proof that the core allowed a capture. Archived bytes are not sent without one.
pub(crate) struct Permit(());

impl<'p> Decision<'p> {
    fn by(rule: Rule<'p>) -> Self {
        Self { outcome: &rule.terms().outcome, rule: Some(rule), available_from: None }
    }

    pub fn access(&self) -> Access {
        self.outcome.access
    }

    /// The winning rule's `file:line`, for operators.
    pub fn source(&self) -> String {
        self.rule.map_or_else(|| "default".to_owned(), |rule| rule.to_string())
    }

    pub fn permit(&self) -> Option<Permit> {
        (self.access() == Access::Allow).then_some(Permit(()))
    }

    /// The stricter of the two; `self` on a tie.
    pub fn and(self, other: Self) -> Self {
        let mut stricter = if other.access() > self.access() { other } else { self };
        if self.access().min(other.access()) > Access::Allow {
            stricter.available_from =
                self.available_from.zip(other.available_from).map(|(a, b)| a.max(b));
        }
        stricter
    }
}

impl<'p> Standing<'p> {
    pub(super) fn new(
        policy: &'p Policy,
        asker: &'p Asker,
        page: Ranked<'p>,
        variants: impl Iterator<Item = Ranked<'p>>,
    ) -> Self {
        Self { policy, asker, page, variants: variants.filter(|rules| !rules.is_empty()).collect() }
    }

    pub fn verdict(&self) -> Verdict<'p> {
        self.verdict_at(self.asker.now)
    }

    /// Every rule that covers the URL, whether or not its conditions hold. The page's come first.
    pub fn rules(&self) -> impl Iterator<Item = Rule<'p>> {
        self.page.iter().chain(self.variants.iter().flatten()).copied()
    }

    /// Step 4.
    pub fn capture(&self, captured: CaptureTime) -> Decision<'p> {
        self.capture_at(captured, self.asker.now)
    }

    /// Adds to a refusal the moment at which it will lift by itself. `captured` is `None` for a
    /// refusal of the whole URL.
    pub fn with_outlook(
        &self,
        mut decision: Decision<'p>,
        captured: Option<CaptureTime>,
    ) -> Decision<'p> {
        let is_open_at = |&moment: &Instant| match captured {
            Some(captured) => self.capture_at(captured, Now(moment)).access() == Access::Allow,
            None => {
                matches!(self.verdict_at(Now(moment)), Verdict::Whole(then) if then.access() == Access::Allow)
            }
        };
        if decision.access() != Access::Allow {
            decision.available_from = self
                .rules()
                .flat_map(|rule| rule.terms().conditions.turning_points(captured))
                .filter(|&moment| self.asker.now.0 < moment && moment < Instant::LATEST)
                .filter(is_open_at)
                .min();
        }
        decision
    }

    fn verdict_at(&self, now: Now) -> Verdict<'p> {
        let page = self.whole(&self.page, self.by_default(), now);
        let whole = self.variants.iter().fold(page, |so_far, rules| {
            so_far.and_then(|so_far| Some(so_far.and(self.whole(rules, so_far, now)?)))
        });
        whole.map_or(Verdict::DependsOnCapture, Verdict::Whole)
    }

    fn capture_at(&self, captured: CaptureTime, now: Now) -> Decision<'p> {
        let winner = |rules: &Ranked<'p>| {
            let holds =
                |rule: &Rule<'_>| rule.terms().conditions.unmet_by_capture(captured, now).is_none();
            self.in_play(rules, now).find(holds).map(Decision::by)
        };
        let page = winner(&self.page).unwrap_or_else(|| self.by_default());
        self.variants.iter().filter_map(winner).fold(page, Decision::and)
    }

    /// The decision, if no capture could get a different one.
    fn whole(&self, rules: &Ranked<'p>, otherwise: Decision<'p>, now: Now) -> Option<Decision<'p>> {
        let depends = |rule: &Rule<'_>| rule.terms().conditions.depend_on_capture();
        let in_play = || self.in_play(rules, now);
        let last_word = in_play().find(|rule| !depends(rule)).map_or(otherwise, Decision::by);
        let is_alike = |outcome: &Outcome| match outcome.access {
            Access::Allow | Access::Exclude => outcome.access == last_word.access(),
            Access::Block | Access::Withhold => outcome == last_word.outcome,
        };
        in_play()
            .take_while(depends)
            .all(|rule| is_alike(&rule.terms().outcome))
            .then_some(last_word)
    }

    fn in_play(&self, rules: &Ranked<'p>, now: Now) -> impl Iterator<Item = Rule<'p>> {
        let viewer = &self.asker.viewer;
        rules
            .iter()
            .copied()
            .filter(move |rule| rule.terms().conditions.unmet_by_request(viewer, now).is_none())
    }

    fn by_default(&self) -> Decision<'p> {
        Decision { outcome: self.policy.default(), rule: None, available_from: None }
    }
}

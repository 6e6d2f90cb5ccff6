//! Finds the rules that cover a key, at a cost set by the key's length, not the rules' number.
//!
//! Rules sit in a hash table under their whole key. To know which prefixes of a URL's key are
//! worth looking up, each rule also sets one bit, for its length, in a word chosen by its
//! *anchor*: its host, or the whole labels of its unfinished host. A key has one anchor per
//! label, and is looked up only at the lengths that those words name. Anchors that share a
//! word cost a wasted look-up, never a wrong answer.

use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, OnceLock};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use memchr::{memchr, memchr_iter, memrchr};

use super::summary::{self, Summary};
use super::{Rule, RuleList, Shape, Terms};

const NO_RULE: u32 = u32::MAX;

pub(crate) struct RuleIndex {
    lists: Vec<Arc<RuleList>>,
    /// The number of each list's first rule.
    starts: Vec<u32>,
    /// For each distinct key, the number of one rule that has it.
    by_key: HashTable<u32>,
    /// For each rule, the number of the next one with the same key.
    same_key: Vec<u32>,
    lengths_by_anchor: Vec<u64>,
    longest_key: usize,
    summary: Summary,
    /// Sorting is left until a listing of a range needs it.
    hiding: OnceLock<Vec<Vec<u32>>>,
    hasher: RandomState,
}

impl RuleIndex {
    pub fn new(lists: Vec<Arc<RuleList>>) -> Self {
        let mut starts = Vec::with_capacity(lists.len());
        let mut total = 0;
        for list in &lists {
            starts.push(total as u32);
            total += list.rules().len();
        }
        let mut index = Self {
            lists,
            starts,
            by_key: HashTable::new(),
            same_key: Vec::new(),
            lengths_by_anchor: Vec::new(),
            longest_key: 0,
            summary: Summary::default(),
            hiding: OnceLock::new(),
            hasher: RandomState::default(),
        };

        let mut by_key = HashTable::with_capacity(total);
        let mut same_key = vec![NO_RULE; total];
        let mut lengths = vec![0; total.next_power_of_two().max(64)];
        let (mut longest_key, mut summary) = (0, Summary::default());
        let key_of = |number: &u32| index.rule(*number).key().as_bytes();
        for (number, rule) in (0..).zip(index.rules()) {
            let key = rule.key().as_bytes();
            match by_key.entry(
                index.hash(key),
                |other| key_of(other) == key,
                |n| index.hash(key_of(n)),
            ) {
                Entry::Occupied(mut slot) => {
                    same_key[number as usize] = std::mem::replace(slot.get_mut(), number);
                }
                Entry::Vacant(slot) => drop(slot.insert(number)),
            }
            let anchor = memchr(b')', key).or_else(|| memrchr(b',', key)).map_or(0, |at| at + 1);
            let word = index.hash(&key[..anchor]) as usize & (lengths.len() - 1);
            lengths[word] |= length_bit(key.len());
            longest_key = longest_key.max(key.len());
            summary.add(rule);
        }
        index.lists.iter().flat_map(|list| list.terms()).for_each(|terms| summary.add_terms(terms));
        (index.by_key, index.same_key, index.lengths_by_anchor) = (by_key, same_key, lengths);
        (index.longest_key, index.summary) = (longest_key, summary);
        index
    }

    pub fn lists(&self) -> &[Arc<RuleList>] {
        &self.lists
    }

    pub fn is_of(&self, lists: &[Arc<RuleList>]) -> bool {
        self.lists.iter().map(Arc::as_ptr).eq(lists.iter().map(Arc::as_ptr))
    }

    pub fn rules(&self) -> impl Iterator<Item = Rule<'_>> {
        self.lists.iter().flat_map(|list| list.rules())
    }

    pub(super) fn summary(&self) -> &Summary {
        &self.summary
    }

    pub(super) fn on_digest(&self, digest: &str) -> impl Iterator<Item = Rule<'_>> + use<'_> {
        self.filed_under(digest.as_bytes()).filter(|rule| rule.shape() == Shape::Digest)
    }

    /// For each outcome and set of viewers, the terms of one hiding rule whose key starts so.
    pub(super) fn hiding_within(&self, prefix: &str) -> impl Iterator<Item = &Terms> {
        self.hiding.get_or_init(|| summary::hiding(self.rules())).iter().filter_map(move |group| {
            let first =
                group.get(group.partition_point(|&number| self.rule(number).key() < prefix))?;
            Some(self.rule(*first)).filter(|rule| rule.key().starts_with(prefix)).map(Rule::terms)
        })
    }

    /// Calls `found` with every rule that covers the key, in no particular order.
    pub(super) fn for_each_covering<'i>(&'i self, key: &str, mut found: impl FnMut(Rule<'i>)) {
        if self.by_key.is_empty() {
            return;
        }
        let key = key.as_bytes();
        let reach = &key[..key.len().min(self.longest_key)];
        let host_end = memchr(b')', reach);
        let label_ends = memchr_iter(b',', &reach[..host_end.unwrap_or(reach.len())]);

        // Prefixes no longer than `last` and longer than the previous `last` share an anchor.
        let mut anchor = 0;
        for last in label_ends.chain(host_end).chain([reach.len()]) {
            let word = self.hash(&key[..anchor]) as usize & (self.lengths_by_anchor.len() - 1);
            let lengths = self.lengths_by_anchor[word];
            if lengths != 0 {
                for length in (anchor..=last).filter(|&length| lengths & length_bit(length) != 0) {
                    self.filed_under(&key[..length])
                        .filter(|rule| rule.shape().admits(key.get(length)))
                        .for_each(&mut found);
                }
            }
            anchor = last + 1;
        }
    }

    fn filed_under(&self, key: &[u8]) -> impl Iterator<Item = Rule<'_>> + use<'_> {
        let first = self.by_key.find(self.hash(key), |&n| self.rule(n).key().as_bytes() == key);
        let next = |&number: &u32| Some(self.same_key[number as usize]).filter(|&n| n != NO_RULE);
        std::iter::successors(first.copied(), next).map(|number| self.rule(number))
    }

    fn rule(&self, number: u32) -> Rule<'_> {
        let list = self.starts.partition_point(|&start| start <= number) - 1;
        self.lists[list].rule((number - self.starts[list]) as usize)
    }

    fn hash(&self, bytes: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(bytes);
        hasher.finish()
    }
}

fn length_bit(length: usize) -> u64 {
    1 << (length % 64)
}

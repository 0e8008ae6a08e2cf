//! Finds the patterns, such as `{id}.json`, that match a segment, without trying them one by one.

use std::cmp::Reverse;

use super::SegmentPattern;
use super::path_template::fits_between;
use crate::domain::gateway::Segment;

/// A trie of the patterns' bytes, which is run as a nondeterministic automaton. It ignores letter case and
/// encoding, as the most lenient backend would.
#[derive(Clone, Debug, Default)]
pub(super) struct PatternIndex<T> {
    /// The first is the start.
    states: Vec<State>,
    entries: Vec<Entry<T>>,
}

#[derive(Clone, Debug, Default)]
struct State {
    /// The next state for each byte. None stands for the first byte of a parameter.
    edges: Vec<(Option<u8>, usize)>,
    /// Inside a parameter, any further byte leads to the same state.
    is_in_parameter: bool,
    entry: Option<usize>,
}

#[derive(Clone, Debug)]
pub(super) struct Entry<T> {
    literals: Vec<String>,
    pub value: T,
}

impl<T> Entry<T> {
    /// Whether this pattern matches everything that `other` does, as `{a}.{b}` does for `{a}.json`.
    pub fn covers(&self, other: &Self) -> bool {
        fits_between(&self.literals, other.literals.join("\0").as_bytes())
    }
}

impl<T: Default> PatternIndex<T> {
    pub fn get_or_insert(&mut self, pattern: SegmentPattern<'_>) -> &mut T {
        let literals = Vec::from_iter(pattern.literals().map(Segment::folded));
        if self.states.is_empty() {
            self.states.push(State::default());
        }
        let mut state = 0;
        for (index, literal) in literals.iter().enumerate() {
            let parameter = (index > 0).then_some(None);
            for edge in parameter.into_iter().chain(literal.bytes().map(Some)) {
                state = self.follow_or_add(state, edge);
            }
        }
        let entry = *self.states[state].entry.get_or_insert(self.entries.len());
        if entry == self.entries.len() {
            self.entries.push(Entry { literals, value: T::default() });
        }
        &mut self.entries[entry].value
    }

    fn follow_or_add(&mut self, from: usize, edge: Option<u8>) -> usize {
        if let Some((_, next)) = self.states[from].edges.iter().find(|(known, _)| *known == edge) {
            return *next;
        }
        let next = self.states.len();
        self.states.push(State { is_in_parameter: edge.is_none(), ..State::default() });
        self.states[from].edges.push((edge, next));
        next
    }

    /// The patterns that any reading of the segment matches. A pattern comes before those that cover it.
    pub fn matching(&self, segment: &Segment<'_>) -> Vec<&Entry<T>> {
        if self.entries.is_empty() {
            return Vec::new();
        }
        let ends = segment.readings().into_iter().flat_map(|text| self.states_after(text.as_bytes()));
        let mut found = Vec::from_iter(ends.filter_map(|state| self.states[state].entry));
        let shortest_match =
            |entry: &Entry<T>| entry.literals.iter().map(|text| text.len() + 1).sum::<usize>();
        found.sort_unstable_by_key(|index| {
            let entry = &self.entries[*index];
            (Reverse(shortest_match(entry)), entry.literals.len(), *index)
        });
        found.dedup();
        found.into_iter().map(|index| &self.entries[index]).collect()
    }

    fn states_after(&self, text: &[u8]) -> Vec<usize> {
        let mut current = vec![0];
        let mut next = Vec::new();
        for byte in text {
            for index in current.drain(..) {
                let state = &self.states[index];
                let taken = state.edges.iter().filter(|(edge, _)| edge.is_none_or(|edge| edge == *byte));
                next.extend(taken.map(|(_, state)| *state).chain(state.is_in_parameter.then_some(index)));
            }
            next.sort_unstable();
            next.dedup();
            std::mem::swap(&mut current, &mut next);
        }
        current
    }
}

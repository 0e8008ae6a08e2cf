//! One page of a list.

use super::{Text, label, text_type};

text_type!(
    /// A part of a name to look for, in lower case.
    Search,
    |raw| label(raw, 200).map(|text| text.to_lowercase())
);

#[derive(Clone, Debug)]
pub struct PageRequest {
    /// The first page is 1.
    pub number: u32,
    pub size: u32,
    pub search: Option<Search>,
}

pub struct Page<T> {
    pub items: Vec<T>,
    /// The number of items on all pages together.
    pub total: u64,
}

impl PageRequest {
    pub const DEFAULT_SIZE: u32 = 25;
    pub const MAX_SIZE: u32 = 200;

    pub fn first(size: u32) -> Self {
        Self { number: 1, size, search: None }
    }

    pub fn offset(&self) -> u64 {
        u64::from(self.number.saturating_sub(1)) * u64::from(self.size)
    }

    /// Filters and pages an in-memory list. The search is matched against the result of `text_of`.
    pub fn paginate<T>(&self, all: impl IntoIterator<Item = T>, text_of: impl Fn(&T) -> String) -> Page<T> {
        self.page_of(self.search_in(all, text_of))
    }

    /// The first step of `paginate`, for a list that is changed between the search and the paging.
    pub fn search_in<T>(&self, all: impl IntoIterator<Item = T>, text_of: impl Fn(&T) -> String) -> Vec<T> {
        // The Greek capital sigma has two lower-case forms, which must match each other.
        let fold = |text: &str| text.to_lowercase().replace('ς', "σ");
        let search = self.search.as_ref().map(|search| fold(search.as_str()));
        let is_found = |item: &T| search.as_ref().is_none_or(|search| fold(&text_of(item)).contains(search));
        all.into_iter().filter(is_found).collect()
    }

    /// Ignores the search.
    pub fn page_of<T>(&self, found: Vec<T>) -> Page<T> {
        let total = found.len() as u64;
        let skip = self.offset().try_into().unwrap_or(usize::MAX);
        Page { items: found.into_iter().skip(skip).take(self.size as usize).collect(), total }
    }
}

impl<T> Page<T> {
    pub fn empty() -> Self {
        Self { items: Vec::new(), total: 0 }
    }

    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), total: self.total }
    }

    pub fn try_map<U, E>(self, convert: impl FnMut(T) -> Result<U, E>) -> Result<Page<U>, E> {
        Ok(Page { items: self.items.into_iter().map(convert).collect::<Result<_, E>>()?, total: self.total })
    }
}

//! An API's forum: questions, replies and ratings.

use std::str::FromStr;

use crate::domain::values::{AccountId, ApiId, Invalid, PostId, Timestamp, ensure, prose, text_type};

/// The limit for one account, across all forums.
pub const POSTS_PER_HOUR: u64 = 60;

text_type!(
    /// Plain text.
    PostText,
    |raw| prose(raw, 4000).and_then(|text| ensure(!text.is_empty(), "must not be empty").map(|()| text))
);

pub struct Post {
    pub id: PostId,
    pub api: ApiId,
    /// The question that this post replies to. None if the post is itself a question.
    pub question: Option<PostId>,
    pub author: AccountId,
    pub text: PostText,
    pub created_at: Timestamp,
}

/// From one to five.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stars(u8);

impl Stars {
    pub fn count(self) -> u8 {
        self.0
    }
}

impl TryFrom<i64> for Stars {
    type Error = Invalid;

    fn try_from(count: i64) -> Result<Self, Invalid> {
        let count = u8::try_from(count).ok().filter(|count| (1..=5).contains(count));
        count.map(Self).ok_or(Invalid::new("must be from one to five stars"))
    }
}

impl FromStr for Stars {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        raw.trim().parse::<i64>().unwrap_or_default().try_into()
    }
}

/// All of an API's ratings together.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rating {
    pub votes: u64,
    pub stars: u64,
}

impl Rating {
    pub fn mean(self) -> Option<f64> {
        (self.votes > 0).then(|| self.stars as f64 / self.votes as f64)
    }
}

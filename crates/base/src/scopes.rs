use std::collections::HashSet;
use std::fmt;

use serde::{Deserialize, Serialize};

/// A set of OAuth scopes, in the order in which they were first named.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Scopes(Vec<String>);

impl Scopes {
    pub const OFFLINE: &str = "offline_access";

    /// Reads a list joined by spaces, as the standard says, or by commas, as GitHub and Slack do.
    /// A comma after `=` is part of its scope, as in RFC 6750's `rating=G,PG-13`.
    pub fn parse(list: &str) -> Self {
        let joined = |word: &str| word.chars().take_while(|c| *c != '=').filter(|c| *c == ',').count() + 1;
        list.split_whitespace().flat_map(|word| word.trim_end_matches(',').splitn(joined(word), ',')).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, scope: &str) -> bool {
        self.iter().any(|held| held == scope)
    }

    pub fn covers(&self, needed: &Self) -> bool {
        needed.without(self).is_empty()
    }

    pub fn union(&self, other: &Self) -> Self {
        self.iter().chain(other.iter()).collect()
    }

    pub fn without(&self, other: &Self) -> Self {
        let other: HashSet<_> = other.iter().collect();
        self.iter().filter(|scope| !other.contains(scope)).collect()
    }

    /// These scopes, or `fallback` if there are none.
    pub fn or(self, fallback: &Self) -> Self {
        if self.is_empty() { fallback.clone() } else { self }
    }
}

impl<'a> FromIterator<&'a str> for Scopes {
    fn from_iter<I: IntoIterator<Item = &'a str>>(names: I) -> Self {
        let mut seen = HashSet::new();
        let usable = |name: &&str| !name.is_empty() && !name.contains(crate::text::is_invisible);
        Self(names.into_iter().filter(usable).filter(|name| seen.insert(*name)).map(str::to_owned).collect())
    }
}

impl fmt::Display for Scopes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join(" "))
    }
}

//! Limits on a message's shape, checked in one pass before any of it is split into members.

use std::fmt;

const MAX_DEPTH: usize = 1000;
/// A member takes many times its own bytes once it is split off, and Reentry splits the top three levels.
const MAX_MEMBERS: [usize; 3] = [10_000, 1_000_000, 1_000_000];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Excess {
    Depth,
    /// Too many members in one object or array. Level 0 is the envelope, or the batch.
    Width {
        level: usize,
        limit: usize,
    },
}

impl fmt::Display for Excess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Depth => write!(f, "is nested more than {MAX_DEPTH} levels deep"),
            Self::Width { limit, .. } => write!(f, "has an object or array of more than {limit} members"),
        }
    }
}

/// An excess at level 0 is reported before any other. The bytes need not be valid JSON.
pub(crate) fn excess(json: &[u8]) -> Option<Excess> {
    if json.len() <= MAX_DEPTH {
        return None;
    }
    let (mut at, mut depth, mut commas, mut found) = (0, 0_usize, [0; MAX_MEMBERS.len()], None);
    while let Some(byte) = json.get(at) {
        at += 1;
        match byte {
            b'"' => at = end_of_string(json, at),
            b'[' | b'{' => {
                if let Some(commas) = commas.get_mut(depth) {
                    *commas = 0;
                }
                depth += 1;
                found = found.or((depth > MAX_DEPTH).then_some(Excess::Depth));
            }
            b']' | b'}' => depth = depth.saturating_sub(1),
            b',' if (1..=commas.len()).contains(&depth) => {
                let (level, limit) = (depth - 1, MAX_MEMBERS[depth - 1]);
                commas[level] += 1;
                if commas[level] == limit {
                    found = Some(Excess::Width { level, limit });
                    if level == 0 {
                        break;
                    }
                }
            }
            _ => {}
        }
    }
    found
}

fn end_of_string(json: &[u8], mut at: usize) -> usize {
    while let Some(found) = json.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        if json[at + found] == b'"' {
            return at + found + 1;
        }
        at += found + 2;
    }
    json.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nested(depth: usize) -> String {
        "[".repeat(depth) + &"]".repeat(depth)
    }

    fn wide(level: usize, members: usize) -> String {
        "[".repeat(level + 1) + &vec!["0"; members].join(",") + &"]".repeat(level + 1)
    }

    #[test]
    fn each_limit_is_exact() {
        assert_eq!(excess(nested(MAX_DEPTH).as_bytes()), None);
        assert_eq!(excess(nested(MAX_DEPTH + 1).as_bytes()), Some(Excess::Depth));
        for (level, limit) in MAX_MEMBERS.into_iter().enumerate() {
            assert_eq!(excess(wide(level, limit).as_bytes()), None);
            assert_eq!(excess(wide(level, limit + 1).as_bytes()), Some(Excess::Width { level, limit }));
        }
        assert_eq!(excess(wide(3, 1_000_001).as_bytes()), None);
    }

    #[test]
    fn strings_count_for_nothing_and_hide_nothing() {
        let deep = nested(MAX_DEPTH + 1);
        assert_eq!(excess(format!(r#"["\"{deep}"]"#).as_bytes()), None);
        assert_eq!(excess(format!(r#"["\\",{deep}]"#).as_bytes()), Some(Excess::Depth));
    }

    #[test]
    fn a_wide_envelope_is_found_behind_another_excess() {
        let json = format!("[{},{}", nested(MAX_DEPTH), &wide(0, 10_000)[1..]);
        assert_eq!(excess(json.as_bytes()), Some(Excess::Width { level: 0, limit: 10_000 }));
    }
}

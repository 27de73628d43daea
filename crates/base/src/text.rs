//! Text from servers and providers, made safe to show.

/// One line of at most `limit` characters, with nothing that moves a cursor or reorders text.
pub fn plain(text: &str, limit: usize) -> String {
    let mut visible = text
        .split(|c: char| c.is_whitespace() || is_invisible(c))
        .filter(|word| !word.is_empty())
        .flat_map(|word| std::iter::once(' ').chain(word.chars()))
        .skip(1);
    let mut line: String = visible.by_ref().take(limit).collect();
    if visible.next().is_some() {
        line.push('…');
    }
    line
}

/// Control characters, zero-width marks and changes of direction.
pub fn is_invisible(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}' | '\u{e0000}'..='\u{e007f}')
}

/// The text with each invisible character as a JSON escape, so that none is lost and none acts.
pub fn escape_invisible(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match is_invisible(character) {
            true => escaped.extend(character.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}"))),
            false => escaped.push(character),
        }
    }
    escaped
}

/// The text with each secret cut out, as it is and as JSON or a URL would spell it. One too short to be a secret stays.
pub fn without<'a>(text: &str, secrets: impl IntoIterator<Item = &'a str>) -> String {
    let spellings = |secret: &str| [secret.to_owned(), secret.replace('/', "\\/"), crate::web::form_encoded(secret)];
    secrets
        .into_iter()
        .filter(|secret| secret.len() >= 8)
        .flat_map(spellings)
        .fold(text.to_owned(), |text, secret| text.replace(&secret, "…"))
}

/// Whether `name` matches `pattern` as a whole, ignoring case. `*` is the only wildcard.
pub fn glob_matches(pattern: &str, name: &str) -> bool {
    let (pattern, name) = (pattern.to_lowercase(), name.to_lowercase());
    let mut pieces = pattern.split('*');
    let Some(mut rest) = name.strip_prefix(pieces.next().unwrap_or_default()) else { return false };
    let Some(last) = pieces.next_back() else { return rest.is_empty() };
    for piece in pieces {
        let Some((_, after)) = rest.split_once(piece) else { return false };
        rest = after;
    }
    rest.ends_with(last)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_line_breaks_become_spaces() {
        assert_eq!(plain(" a\x1b[2Jb\r\n\u{202e}c\u{9b}d ", 40), "a [2Jb c d");
        assert_eq!(plain("äöüß", 3), "äöü…");
    }

    #[test]
    fn globs_match_whole_names() {
        for (pattern, name) in [("delete*", "Delete_All"), ("*", ""), ("a*b*c", "a-b-b-c"), ("*.x", "y.x")] {
            assert!(glob_matches(pattern, name), "{pattern} {name}");
        }
        for (pattern, name) in [("get", "get_all"), ("a*a", "a"), ("*.x", "yzx"), ("a?", "ab")] {
            assert!(!glob_matches(pattern, name), "{pattern} {name}");
        }
    }
}

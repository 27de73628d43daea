//! The `WWW-Authenticate` header, in the many ways that servers write it.

use http::HeaderMap;
use reentry_base::{Scopes, text};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Challenge {
    /// Some servers name more than one.
    pub resource_metadata: Vec<String>,
    pub scopes: Scopes,
    pub error: Option<String>,
    pub description: Option<String>,
    /// The schemes on offer, in lower case.
    pub schemes: Vec<String>,
}

/// Every challenge of a response as one text. AWS API Gateway renames the header.
pub fn header_text(headers: &HeaderMap) -> String {
    let values =
        ["www-authenticate", "x-amzn-remapped-www-authenticate"].into_iter().flat_map(|name| headers.get_all(name));
    values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect::<Vec<_>>().join(", ")
}

impl Challenge {
    /// Reads the parameters of the Bearer challenges, and of any that names no scheme.
    pub fn parse(header: &str) -> Self {
        let mut challenge = Self::default();
        let mut rest = header;
        let (mut is_bearer, mut scopes) = (true, Vec::new());
        loop {
            rest = rest.trim_start_matches([' ', '\t', ',', ';', '=']);
            let (word, after) = rest.split_at(rest.find([' ', '\t', ',', ';', '=']).unwrap_or(rest.len()));
            if word.is_empty() {
                return Self { scopes: Scopes::parse(&scopes.join(" ")), ..challenge };
            }
            let word = word.to_ascii_lowercase();
            let Some(value) = after.trim_start().strip_prefix('=') else {
                is_bearer = word == "bearer";
                challenge.schemes.push(word);
                rest = after;
                continue;
            };
            let (value, after) = take_value(value.trim_start(), word == "scope");
            rest = after;
            match word.as_str() {
                "resource_metadata" | "resource_metadata_uri" if !value.is_empty() => {
                    challenge.resource_metadata.push(value)
                }
                "scope" | "scopes" if is_bearer => scopes.push(value),
                "error" if is_bearer => challenge.error = Some(text::plain(&value.to_ascii_lowercase(), 60)),
                "error_description" if is_bearer => challenge.description = Some(text::plain(&value, 200)),
                _ => {}
            }
        }
    }

    pub fn is_insufficient_scope(&self) -> bool {
        self.error.as_deref() == Some("insufficient_scope")
    }

    /// Whether the server offers only schemes that OAuth cannot satisfy, such as Basic.
    pub fn excludes_bearer(&self) -> bool {
        self.resource_metadata.is_empty()
            && !self.schemes.is_empty()
            && self.schemes.iter().all(|scheme| ["basic", "digest", "negotiate", "ntlm"].contains(&scheme.as_str()))
    }
}

/// A value in double quotes, single quotes or none. An unquoted list runs on over spaces.
fn take_value(text: &str, is_list: bool) -> (String, &str) {
    let Some(quote) = text.chars().next().filter(|first| matches!(first, '"' | '\'')) else {
        let mut end = 0;
        for word in text.split_inclusive([' ', ',']) {
            if end > 0 && (!is_list || word.contains('=')) {
                break;
            }
            end += word.trim_end_matches(',').len();
            if word.ends_with(',') {
                break;
            }
        }
        let (value, rest) = text.split_at(end);
        return (value.trim_end_matches([' ', ';']).to_owned(), rest);
    };
    let mut value = String::new();
    let mut characters = text[1..].chars();
    while let Some(character) = characters.next().filter(|character| *character != quote) {
        value.extend(if character == '\\' { characters.next() } else { Some(character) });
    }
    (value, characters.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scope_that_would_reorder_or_hide_a_prompt_is_dropped() {
        for mark in ['\u{1b}', '\u{61c}', '\u{200b}', '\u{202e}', '\u{e0041}'] {
            assert_eq!(Challenge::parse(&format!("Bearer scope=\"read wr{mark}ite\"")).scopes.to_string(), "read");
        }
    }

    #[test]
    fn every_spelling_gives_the_same_challenge() {
        for header in [
            r#"Bearer resource_metadata="https://h/m?a=1", scope="read write""#,
            "bearer Resource_Metadata=https://h/m?a=1,scope=read write",
            "Bearer scope=read write resource_metadata=https://h/m?a=1",
            "Bearer resource_metadata = 'https://h/m?a=1' scope = 'read,write'",
            r#"Basic realm="a, scope=\"no\"", Bearer x_scope="no"; scope="read write"; resource_metadata="https://h/m?a=1", Bearer"#,
            r#"Negotiate YWJj==, DPoP scope="no", Bearer scope="read write", resource_metadata="https://h/m?a=1"#,
            r#"resource_metadata="https:\/\/h\/m?a=1", scope="read write""#,
        ] {
            let challenge = Challenge::parse(header);
            assert_eq!(
                (challenge.resource_metadata, challenge.scopes.to_string()),
                (vec!["https://h/m?a=1".to_owned()], "read write".into()),
                "{header}"
            );
        }
    }
}

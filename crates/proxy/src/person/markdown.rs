//! Foreign text in a prompt that a host may render as Markdown.
//!
//! Code spans and blocks show the very characters whether or not the host renders them. Backslashes would not.

const WORD_JOINER: char = '\u{2060}';

/// One line, as it is if Markdown has no use for any of it, and else as a code span.
pub(super) fn inline(text: &str) -> String {
    if is_inert(text) {
        return text.to_owned();
    }
    let ticks = "`".repeat(longest_backtick_run(text) + 1);
    // Markdown drops one space at each end, which keeps a backtick there apart from the span's own.
    let space = if text.starts_with('`') || text.ends_with('`') { " " } else { "" };
    format!("{ticks}{space}{text}{space}{ticks}")
}

pub(super) fn block(text: &str) -> String {
    let fence = "`".repeat(longest_backtick_run(text).max(2) + 1);
    format!("{fence}\n{text}\n{fence}")
}

/// For a host that escapes the text itself, but still makes links, entities and icons of it.
/// A word joiner has no width, and breaks each of those up.
pub(super) fn without_links(text: &str) -> String {
    let mut broken = String::with_capacity(text.len());
    for (index, c) in text.char_indices() {
        broken.push(c);
        let (so_far, rest) = text.split_at(index + c.len_utf8());
        let is_www = so_far.get(so_far.len().saturating_sub(3)..).is_some_and(|end| end.eq_ignore_ascii_case("www"));
        let opens =
            matches!((c, rest.chars().next()), ('@' | '&' | '<', _) | (':', Some('/')) | ('$' | ']', Some('(')));
        if opens || (is_www && rest.starts_with('.')) {
            broken.push(WORD_JOINER);
        }
    }
    broken
}

fn is_inert(text: &str) -> bool {
    let is_harmless = |c: char| c.is_alphanumeric() || " .,:;'\"/?!()-=+%…".contains(c);
    let starts_list = text.starts_with(['-', '+'])
        || text.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with(". ")
        || text.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with(") ");
    let is_link = text.contains("://") || text.to_lowercase().contains("www.");
    text.chars().all(is_harmless) && !starts_list && !is_link
}

fn longest_backtick_run(text: &str) -> usize {
    text.split(|c| c != '`').map(str::len).max().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_markdown_would_change_becomes_code() {
        for inert in ["notes (work)", "127.0.0.1:8080", "mail:send", "Connect your bank."] {
            assert_eq!(inline(inert), inert);
        }
        for active in ["__init__", "[a](b)", "<b>", "&amp;", "$(zap)", "https://a.test", "WWW.a.test", "1. a", "- a"] {
            assert_eq!(inline(active), format!("`{active}`"));
        }
    }

    #[test]
    fn no_backticks_in_the_text_end_its_span_or_block() {
        assert_eq!(inline("`a`` b"), "``` `a`` b ```");
        assert_eq!(block("a"), "```\na\n```");
        assert_eq!(block("````"), "`````\n````\n`````");
    }
}

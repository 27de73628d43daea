//! Telling whether two refusals are the same, in any language.

use http::StatusCode;
use reentry_base::digest;

const CODE_LABELS: [&str; 3] = ["code", "status", "http"];

/// A refusal without what changes from one request to the next.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Fingerprint {
    pub class: Class,
    words: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Class {
    /// `None` if the server hung up.
    pub status: Option<StatusCode>,
    /// The code of its error, as JSON.
    pub code: Option<String>,
}

impl Fingerprint {
    /// `method` is that of the refused request, which a server may quote.
    pub fn new(class: Class, said: &str, method: &str) -> Self {
        let said = if method.is_empty() { said.to_owned() } else { said.replace(method, " ") };
        Self { class, words: digest(without_ids(&said)) }
    }

    /// A name by which the daemon knows it again.
    pub fn name(&self) -> String {
        // One outage may be spelled in several ways.
        let is_outage = self.class.status.is_some_and(|status| status.is_server_error());
        if is_outage { "5xx".to_owned() } else { digest(format!("{self:?}")) }
    }
}

/// Ids and times have digits. Only runs of ASCII count as one word, since many scripts put no spaces between theirs.
fn without_ids(said: &str) -> String {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_+/=".contains(byte);
    let runs = said.as_bytes().chunk_by(|one, next| is_in_word(one) == is_in_word(next));
    let (mut kept, mut follows_label) = (Vec::new(), false);
    for run in runs {
        // A short number that is called a code is no id.
        if !run.iter().any(u8::is_ascii_digit) || (follows_label && run.len() <= 6) {
            kept.extend(run);
        }
        if run.first().is_some_and(is_in_word) {
            follows_label = CODE_LABELS.iter().any(|label| run.to_ascii_lowercase().ends_with(label.as_bytes()));
        }
    }
    String::from_utf8_lossy(&kept).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn same(call: &str, probe: &str) -> bool {
        Fingerprint::new(Class::default(), call, "tools/call")
            == Fingerprint::new(Class::default(), probe, "tools/list")
    }

    #[test]
    fn ids_times_and_the_method_make_no_difference() {
        assert!(same("Request 7 (abcd-12ef-face) at 10:00:01Z", "Request 18 (beef-cafe-0000) at 10:00:02Z"));
        assert!(same("tools/call: trace aB3+xy/Q==", "tools/list: trace Zz/9a+bc=="));
        assert!(same("会话a1已过期", "会话b22已过期"));
    }

    #[test]
    fn any_other_word_does() {
        assert!(!same("Charged, but session 7 was not found", "session 7 was not found"));
        assert!(!same("Request failed with status code 504", "Request failed with status code 401"));
        assert!(!same("已扣款1次", "会话1已过期"));
    }
}

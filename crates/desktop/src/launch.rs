//! What a start of `reentry-desktop` asks for. Any web page can supply the link.

use reentry_base::text::{is_invisible, plain};
use reentry_base::web::RETURN_SCHEME as SCHEME;
use reentry_base::{Problem, Result};
use url::Url;

pub const BACKGROUND: &str = "--background";
/// The app starts itself with this, to show a notification from a process that has no window.
pub(crate) const NOTIFY: &str = "--notify";
const MAX_LINK_BYTES: usize = 1024;
/// Reentry's own ids are UUIDs; a gateway chooses its own.
const MAX_ID_BYTES: usize = 256;

#[derive(Debug, PartialEq, Eq)]
pub enum Launch {
    Window,
    Background,
    /// A deep link, with its elicitation id.
    Link(String),
    Notify,
    Help,
    Version,
}

impl Launch {
    /// Reads the arguments after the program's name.
    pub fn parse(arguments: &[String]) -> Result<Self> {
        let usage = "`reentry-desktop --help` lists what it takes; servers belong to the `reentry` command.";
        match arguments {
            [] => Ok(Self::Window),
            [only] if only == BACKGROUND => Ok(Self::Background),
            [only] if only == NOTIFY => Ok(Self::Notify),
            [only] if only == "--help" || only == "-h" => Ok(Self::Help),
            [only] if only == "--version" || only == "-V" => Ok(Self::Version),
            [only] if has_scheme(only) => elicitation_id(only).map(Self::Link).ok_or_else(|| {
                Problem::config(
                    "The link is malformed, and was ignored.",
                    format!("Its form is {SCHEME}://done?elicitation_id=ID."),
                )
            }),
            [only] => Err(Problem::config(format!("Unknown argument \"{}\".", plain(only, 40)), usage)),
            _ => Err(Problem::config("There is more than one argument.", usage)),
        }
    }
}

fn has_scheme(argument: &str) -> bool {
    argument.split_once(':').is_some_and(|(scheme, _)| scheme.eq_ignore_ascii_case(SCHEME))
}

fn elicitation_id(link: &str) -> Option<String> {
    // The parser would quietly drop tabs and line breaks.
    if link.len() > MAX_LINK_BYTES || link.contains(is_invisible) {
        return None;
    }
    let url = Url::parse(link).ok()?;
    // Gateways leave out the host, and browsers may add a slash.
    let bare = matches!(url.authority(), "done" | "") && matches!(url.path(), "" | "/") && url.fragment().is_none();
    let mut pairs = url.query_pairs();
    let (name, id) = pairs.next().filter(|_| bare && pairs.next().is_none())?;
    let usable = (1..=MAX_ID_BYTES).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_graphic());
    (name == "elicitation_id" && usable).then(|| id.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(argument: &str) -> Result<Launch> {
        Launch::parse(&[argument.to_owned()])
    }

    #[test]
    fn links_are_read_as_browsers_and_gateways_write_them() {
        for start in ["mcp-auth-complete://done", "mcp-auth-complete://done/", "MCP-Auth-Complete://"] {
            assert_eq!(parse(&format!("{start}?elicitation_id=a%2F1")), Ok(Launch::Link("a/1".into())), "{start}");
        }
    }

    #[test]
    fn malformed_and_oversized_links_are_refused() {
        let long_id = format!("done?elicitation_id={}", "a".repeat(MAX_ID_BYTES + 1));
        let long_link = format!("done?elicitation_id=a{}", "&".repeat(MAX_LINK_BYTES));
        for rest in [
            "done",
            "done?elicitation_id=",
            "done?id=a",
            "done?elicitation_id=a&elicitation_id=b",
            "done?elicitation_id=a&code=b",
            "done?elicitation_id=a#b",
            "done?elicitation_id=a%00",
            "done?elicitation_id=a\nb",
            "done/more?elicitation_id=a",
            "user@done?elicitation_id=a",
            "approve?elicitation_id=a",
            &long_id,
            &long_link,
        ] {
            assert!(parse(&format!("{SCHEME}://{rest}")).is_err(), "{rest}");
        }
    }

    #[test]
    fn a_link_cannot_bring_other_arguments() {
        assert!(Launch::parse(&[format!("{SCHEME}://done?elicitation_id=a"), BACKGROUND.into()]).is_err());
        assert!(parse("https://done?elicitation_id=a").is_err());
    }
}

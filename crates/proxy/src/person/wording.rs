//! What a person reads in the host: short, with the action first. Texts for the model are written where a call ends.

use reentry_base::{text, web};
use reentry_config::LoginSpec;
use reentry_hosts::{Markup, Room};
use reentry_ipc::SignIn;
use url::Url;

use super::arguments::Spelled;
use super::markdown;
use crate::call::Call;

const MAX_NAME: usize = 80;
const MAX_SENTENCE: usize = 300;

const NOT_SHOWN: &str = "The arguments are NOT shown here. To see them, run `reentry approve`.";
const PARTLY_SHOWN: &str = "NOT all arguments are in sight. Scroll, or run `reentry approve`.";

/// Words for one place in one host.
pub(super) struct Wording {
    quoting: Quoting,
    room: Option<Room>,
}

/// What keeps foreign text from acting as Markdown.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Quoting {
    Needless,
    AsCode,
    WithoutLinks,
}

impl Wording {
    /// For a form's message.
    pub fn of_form(call: &Call) -> Self {
        let quoting = if call.profile().markup == Markup::Plain { Quoting::Needless } else { Quoting::AsCode };
        Self { quoting, room: call.profile().form_room }
    }

    /// For the message beside a link, and for progress.
    pub fn of_line(call: &Call) -> Self {
        match call.profile().markup {
            Markup::MarkdownInForms => Self { quoting: Quoting::WithoutLinks, room: None },
            Markup::Plain | Markup::Unknown => Self::of_form(call),
        }
    }

    fn quote(&self, foreign: &str, limit: usize) -> String {
        let plain = text::plain(foreign, limit);
        match self.quoting {
            Quoting::Needless => plain,
            Quoting::AsCode => markdown::inline(&plain),
            Quoting::WithoutLinks => markdown::without_links(&plain),
        }
    }

    fn name(&self, foreign: &str) -> String {
        self.quote(foreign, MAX_NAME)
    }

    fn domain(&self, url: &Url) -> String {
        // Never cut, since its end says whose it is.
        self.quote(&web::domain(url), usize::MAX)
    }

    /// What a sign-in asks of the person, without a full stop.
    fn action(&self, sign_in: &SignIn) -> String {
        let server = self.name(&sign_in.server);
        let action = match &sign_in.secret {
            Some(key) if sign_in.secret_refused => {
                format!("Replace the refused API key {} of {server}", self.name(key))
            }
            Some(key) => format!("Enter the API key {} for {server}", self.name(key)),
            None if sign_in.added_scopes.is_empty() => format!("Sign in to {server}"),
            None => {
                let scopes = self.quote(&sign_in.added_scopes.to_string(), MAX_SENTENCE);
                match &sign_in.tool {
                    Some(tool) => {
                        format!("Give {server} more access, since its tool {} needs {scopes}", self.name(tool))
                    }
                    None => format!("Give {server} more access: {scopes}"),
                }
            }
        };
        match &sign_in.user_code {
            Some(code) => format!("{action}, with the code {}", self.name(code)),
            None => action,
        }
    }

    /// Beside the link, which the host shows itself.
    pub fn sign_in_link(&self, sign_in: &SignIn) -> String {
        let message = format!("{}.", self.action(sign_in));
        // Claude Code cuts each line of this, and does not wrap it.
        self.room.map_or_else(|| message.clone(), |room| wrapped(&message, room).join("\n"))
    }

    pub fn sign_in_form(&self, sign_in: &SignIn) -> String {
        format!("{}? Your browser will open at {}.", self.action(sign_in), self.domain(&sign_in.url))
    }

    /// A host cuts this at the end of one line, and half a link is none. So the link comes only where nothing opens it.
    pub fn sign_in_progress(&self, sign_in: &SignIn, login: &LoginSpec, opens_browser: bool) -> String {
        let action = match sign_in.added_scopes.is_empty() || sign_in.user_code.is_some() {
            true => self.action(sign_in),
            false => format!("Give {} more access", self.name(&sign_in.server)),
        };
        match opens_browser {
            // VS Code has room for half a command, and shows the link in a prompt of its own.
            true if self.quoting == Quoting::WithoutLinks => format!("{action}."),
            true => format!("{action}. No tab? Run: {}", self.quote(&login.login_command(), MAX_SENTENCE)),
            false => format!("Open {} ({action}).", sign_in.link),
        }
    }

    /// The server's own words come last, where they cannot push the domain out of sight.
    pub fn gateway_form(&self, login: &LoginSpec, url: &Url, message: &str) -> String {
        let (domain, server) = (self.domain(url), self.name(&login.label()));
        format!("Open {domain} in your browser? {server} says: {}", self.gateway_message(message))
    }

    pub fn gateway_message(&self, message: &str) -> String {
        self.quote(message, MAX_SENTENCE)
    }

    pub fn gateway_finished(&self, url: &Url) -> String {
        format!("Accept once you have finished at {}, and the call will go on.", self.domain(url))
    }

    pub fn gateway_progress(&self, url: &Url) -> String {
        format!("Finish at {}, and the call will go on.", self.domain(url))
    }

    pub fn approval_progress(&self, tool: &str) -> String {
        format!("Run `reentry approve` to allow or deny {}.", self.name(tool))
    }

    /// With the very arguments, or with a plain word that they are not there.
    pub fn approval_form(&self, login: &LoginSpec, tool: &str, arguments: &Spelled) -> String {
        let question = format!("Allow {} on {}?", self.quote(tool, 200), self.name(&login.label()));
        match self.quoting {
            Quoting::Needless => self.approval_in_terminal(&question, arguments),
            Quoting::AsCode | Quoting::WithoutLinks => self.approval_in_markdown(&question, arguments),
        }
    }

    /// A terminal hides the rest for good. Claude Code wraps only a message of one line, and cuts the lines of any other.
    fn approval_in_terminal(&self, question: &str, arguments: &Spelled) -> String {
        let indented = format!("{question}\n{}", arguments.indented);
        let wraps = self.room.is_some_and(|room| wrapped(&indented, room).len() > indented.lines().count());
        let layouts = [(!wraps).then_some(indented), Some(format!("{question} {}", arguments.on_one_line))];
        layouts
            .into_iter()
            .flatten()
            .find(|message| self.fits(message))
            .unwrap_or_else(|| self.with_warning(question, NOT_SHOWN))
    }

    /// A window scrolls, and may not show that it does.
    fn approval_in_markdown(&self, question: &str, arguments: &Spelled) -> String {
        // A web view shows a run of spaces as one.
        let on_one_line = arguments.on_one_line.replace("  ", r" \u0020");
        let layouts = if on_one_line == arguments.on_one_line {
            vec![&arguments.indented, &on_one_line]
        } else {
            vec![&on_one_line]
        };
        match layouts.iter().find(|layout| self.fits(&format!("{question}\n{layout}"))) {
            Some(layout) => format!("{question}\n\n{}", markdown::block(layout)),
            None => format!("{}\n\n{}", self.with_warning(question, PARTLY_SHOWN), markdown::block(layouts[0])),
        }
    }

    /// A long name must not push the warning out of sight.
    fn with_warning(&self, question: &str, warning: &str) -> String {
        let question_first = format!("{question} {warning}");
        if self.fits(&question_first) { question_first } else { format!("{warning} {question}") }
    }

    fn fits(&self, message: &str) -> bool {
        self.room.is_none_or(|room| wrapped(message, room).len() <= room.lines)
    }
}

fn wrapped(message: &str, room: Room) -> Vec<std::borrow::Cow<'_, str>> {
    textwrap::wrap(message, textwrap::Options::new(room.columns).word_splitter(textwrap::WordSplitter::NoHyphenation))
}

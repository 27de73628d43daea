use reentry_base::{Code, Result};
use reentry_config::{Config, Server, Variables};
use reentry_ipc::{BeginKnownSignIn, FindLogins};
use reentry_platform::Home;

use crate::sign_in::{TerminalSignIn, asker};
use crate::target::Target;
use crate::terminal;

/// A name, or a URL with flags, means one login. A bare URL means every login that is known for it.
pub async fn run(target: &Target, home: Home) -> Result<()> {
    let server = target.resolve(&home)?;
    let mut at_terminal = TerminalSignIn::new(&server.options, home.clone());
    let is_bare = reentry_config::looks_like_url(&target.target)
        && target
            .flags()
            .given()
            .all(|(key, _)| ["account", "open-browser", "allow-http", "debug"].contains(&key.as_str()));
    if !is_bare {
        return at_terminal.sign_in_to(&server).await;
    }
    let config = Config::load(&home)?;
    let mut configured = Vec::new();
    for name in config.names_of(&server.login.url, &server.login.account) {
        configured.push(Server::resolve(name, &target.flags(), &config)?);
    }
    configured.sort_by(|one, other| one.login.id.cmp(&other.login.id));
    configured.dedup_by(|one, other| one.login.id == other.login.id);
    let mut known = at_terminal
        .client
        .ask(FindLogins { url: server.login.url.clone(), account: server.login.account.clone() })
        .await?;
    known.retain(|id| configured.iter().all(|server| server.login.id != *id));
    if known.is_empty() && configured.is_empty() {
        return at_terminal.sign_in_to(&server).await;
    }
    // One login that cannot sign in must not keep the others from it.
    let mut outcomes = Vec::new();
    for server in &configured {
        outcomes.push(at_terminal.sign_in_to(server).await);
    }
    for login in known {
        let is_this_one = login == server.login.id;
        let has_begun = std::cell::Cell::new(false);
        let begin = async |at_terminal: &TerminalSignIn| {
            let begun = terminal::waiting(
                "Finding the provider…",
                at_terminal.client.ask(BeginKnownSignIn {
                    login: login.clone(),
                    asker: asker(),
                    variables: Variables::own(),
                }),
            )
            .await;
            has_begun.set(begun.is_ok());
            begun
        };
        outcomes.push(match at_terminal.complete(&server.login.label(), begin).await {
            // The stored network settings may be those of another place, or the stored record may be gone.
            Err(problem) if matches!(problem.code, Code::Offline | Code::Config) && is_this_one && !has_begun.get() => {
                terminal::warn(&format!("{} Trying without the options of the last sign-in.", problem.cause));
                at_terminal.sign_in_to(&server).await
            }
            outcome => outcome,
        });
    }
    let mut problems: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    let last = problems.pop();
    problems.iter().for_each(terminal::error);
    last.map_or(Ok(()), Err)
}

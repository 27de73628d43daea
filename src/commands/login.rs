use console::style;
use reentry_base::{Code, Result, Secret, web};
use reentry_config::{Config, OpenBrowser, Options, Server};
use reentry_ipc::{
    Asker, AwaitSignIn, BeginKnownSignIn, BeginSignIn, ClaimTab, DaemonClient, FindLogins, Need, PasteRedirect,
    Purpose, ReleaseTab, SignIn,
};
use reentry_platform::{self as platform, Home};
use reentry_proxy::Probe;
use tokio::sync::mpsc;

use crate::cli::Target;
use crate::terminal::{self, say};

/// A name, or a URL with flags, means one login. A bare URL means every login that is known for it.
pub async fn run(target: &Target, home: Home) -> Result<()> {
    let server = target.resolve(&home)?;
    let mut person = Person { client: DaemonClient::new(home.clone()), options: server.options.clone(), pasted: None };
    let is_bare = reentry_config::looks_like_url(&target.target)
        && target
            .flags()
            .given()
            .all(|(key, _)| ["account", "open-browser", "allow-http", "debug"].contains(&key.as_str()));
    if !is_bare {
        return person.sign_in_to(&server).await;
    }
    let config = Config::load(&home)?;
    let mut configured = Vec::new();
    for name in config.names_of(&server.login.url, &server.login.account) {
        configured.push(Server::resolve(name, &target.flags(), &config)?);
    }
    configured.sort_by(|one, other| one.login.id.cmp(&other.login.id));
    configured.dedup_by(|one, other| one.login.id == other.login.id);
    let mut known =
        person.client.ask(FindLogins { url: server.login.url.clone(), account: server.login.account.clone() }).await?;
    known.retain(|id| configured.iter().all(|server| server.login.id != *id));
    if known.is_empty() && configured.is_empty() {
        return person.sign_in_to(&server).await;
    }
    // One login that cannot sign in must not keep the others from it.
    let mut outcomes = Vec::new();
    for server in &configured {
        outcomes.push(person.sign_in_to(server).await);
    }
    for login in known {
        let is_this_one = login == server.login.id;
        let begin = async |person: &Person| {
            terminal::waiting(
                "Finding the provider…",
                person.client.ask(BeginKnownSignIn { login: login.clone(), asker: asker() }),
            )
            .await
        };
        outcomes.push(match person.complete(&server.login.label(), begin).await {
            // The stored network settings may be those of another place.
            Err(problem) if problem.code == Code::Offline && is_this_one => person.sign_in_to(&server).await,
            outcome => outcome,
        });
    }
    let mut problems: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    let last = problems.pop();
    problems.iter().for_each(terminal::error);
    last.map_or(Ok(()), Err)
}

/// Signs in to one server, with the person at this terminal. It reads standard input from then on, so it should come last.
pub async fn sign_in(server: &Server, home: Home) -> Result<()> {
    Person { client: DaemonClient::new(home), options: server.options.clone(), pasted: None }.sign_in_to(server).await
}

fn asker() -> Asker {
    Asker { title: "your terminal".to_owned(), client_name: String::new(), ancestors: platform::ancestors() }
}

struct Person {
    client: DaemonClient,
    options: Options,
    pasted: Option<mpsc::Receiver<String>>,
}

impl Person {
    async fn sign_in_to(&mut self, server: &Server) -> Result<()> {
        let (label, home) = (server.login.label(), self.client.home().clone());
        let question = BeginSignIn {
            login: server.login.clone(),
            need: Need { purpose: Purpose::Person, ..Need::default() },
            asker: asker(),
        };
        let begin =
            async |person: &Self| terminal::waiting("Finding the provider…", person.client.ask(question.clone())).await;
        match self.complete(&label, begin).await {
            Err(problem)
                if problem.code == Code::NoLogin
                    && matches!(reentry_proxy::probe(server.clone(), home).await, Ok(Probe::Connected { .. })) =>
            {
                terminal::success(&format!("{label} needs no sign-in."));
                Ok(())
            }
            outcome => outcome,
        }
    }

    async fn complete(&mut self, label: &str, begin: impl AsyncFn(&Self) -> Result<Option<SignIn>>) -> Result<()> {
        if let Some(sign_in) = begin(self).await? {
            self.attend(&sign_in).await?;
            if sign_in.secret.is_some() {
                terminal::success(&format!("Saved the key for {label}."));
                return Ok(());
            }
        }
        terminal::success(&format!("Signed in to {label}."));
        Ok(())
    }

    async fn attend(&mut self, sign_in: &SignIn) -> Result<()> {
        let (login, id) = (&sign_in.login, &sign_in.id);
        say(format_args!("{}\n\n  {}\n", sign_in.summary(), style(&sign_in.url).cyan()));
        let mut is_open = false;
        if self.options.open_browser != Some(OpenBrowser::Never) {
            is_open = true;
            if self.client.ask(ClaimTab { login: login.clone(), id: id.clone(), by_person: true }).await?
                && let Err(problem) = platform::open_browser(&sign_in.url).await
            {
                terminal::warn(&problem.cause);
                self.client.ask(ReleaseTab { login: login.clone(), id: id.clone() }).await?;
                is_open = false;
            }
        }
        say(if is_open { "That page is open in your browser." } else { "Open that page in a browser." });
        let takes_paste = sign_in.user_code.is_none() && sign_in.secret.is_none();
        if takes_paste {
            say("If the browser is on another machine, paste the address that it ends on here.");
        }
        let pasted = takes_paste.then(|| self.pasted.get_or_insert_with(terminal::input_lines));
        let client = &self.client;
        let paste = async {
            if let Some(lines) = pasted {
                while let Some(line) = lines.recv().await {
                    if !line.trim().is_empty()
                        && let Err(problem) = client
                            .ask(PasteRedirect { login: login.clone(), id: id.clone(), url: Secret::new(line) })
                            .await
                    {
                        terminal::warn(&problem.to_string());
                    }
                }
            }
            std::future::pending().await
        };
        let ended = async {
            tokio::select! {
                outcome = client.ask(AwaitSignIn { login: login.clone(), id: id.clone() }) => outcome,
                never = paste => never,
            }
        };
        terminal::waiting(&format!("Waiting for you at {}…", web::domain(&sign_in.url)), ended).await
    }
}

//! The tour plays a host to the real proxy, and checks each step before it reports it.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use reentry_base::{Problem, Result};
use reentry_config::{Network, Options};
use reentry_ipc::{DaemonClient, GetStatus};
use reentry_net::Http;
use reentry_platform::Home;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use url::Url;

use crate::Server;
use crate::notes::NOTES;

const STEP_TIMEOUT: Duration = Duration::from_secs(600);

/// Who gives the consent, and how they are asked.
#[derive(PartialEq, Eq)]
pub enum Consent {
    Automatic,
    Browser,
    /// By the notification of the desktop app at this path.
    Notification(PathBuf),
}

pub enum Step {
    Chapter(&'static str),
    Done(String),
    YourTurn(&'static str),
}

fn failed(what: impl std::fmt::Display) -> Problem {
    Problem::local(
        format!("The demo failed: {what}."),
        "This is a fault of Reentry's or of this machine's; `reentry doctor` may say which.",
    )
}

pub async fn tour(server: &Server, program: &Path, home: &Home, consent: Consent, report: impl Fn(Step)) -> Result<()> {
    // The demo's login is worthless, so it stays out of the user's keychain and goes with its folder.
    let command = |program: &Path| {
        let mut command = Command::new(program);
        command.env(Home::VARIABLE, home.state("")).env("REENTRY_KEYSTORE", "file").env_remove("REENTRY_STORE_KEY");
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).kill_on_drop(true);
        command
    };
    let done = |what: &str| report(Step::Done(what.to_owned()));
    let added =
        command(program).args(["add", "demo-notes", &server.url(), "--hold", "600"]).status().await.map_err(failed)?;
    added.success().then_some(()).ok_or_else(|| failed("its server could not be added"))?;
    let _app = match &consent {
        Consent::Notification(app) => Some(start_app(command(app), command(program), home).await?),
        _ => None,
    };

    report(Step::Chapter("1. The first sign-in"));
    let mut host = Host::start(command(program), &consent, &report)?;
    let capabilities =
        if matches!(consent, Consent::Notification(_)) { json!({}) } else { json!({ "elicitation": { "url": {} } }) };
    host.request("initialize", json!({ "protocolVersion": "2025-11-25", "capabilities": capabilities, "clientInfo": { "name": "the Reentry demo", "version": "1" } })).await?;
    host.send(json!({ "method": "notifications/initialized" })).await?;
    done(&format!("A host starts Reentry for {}, and its handshake is answered at once.", server.url()));
    host.read_notes(server).await?;
    done(&format!("Signed in. list_notes returns: {NOTES}"));

    report(Step::Chapter("2. The login dies"));
    host.request("tools/call", json!({ "name": "kill_login" })).await?;
    done("The provider revokes both tokens.");

    report(Step::Chapter("3. The next call is held, not failed"));
    host.read_notes(server).await?;
    done(&format!("Signed in again. The same call returns: {NOTES}"));
    Ok(())
}

/// The desktop app. It is asked to end rather than killed, so that it takes its notification with it.
struct App(std::process::Child);

impl App {
    fn has_ended(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }
}

impl Drop for App {
    fn drop(&mut self) {
        if !self.has_ended() {
            reentry_platform::ask_to_end(self.0.id());
        }
        for _ in 0..100 {
            if self.has_ended() {
                return;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        let _ = self.0.kill();
    }
}

/// Starts the daemon, and then the app, and waits until the one has heard from the other.
async fn start_app(mut app: Command, mut reentry: Command, home: &Home) -> Result<App> {
    reentry.arg("status").status().await.map_err(failed)?;
    let mut app = App(app
        .arg("--background")
        .as_std_mut()
        .spawn()
        .map_err(|error| failed(format_args!("the desktop app did not start ({error})")))?);
    let daemon = DaemonClient::new(home.clone());
    for _ in 0..300 {
        if daemon.ask(GetStatus {}).await?.desktop {
            return Ok(app);
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
        if app.has_ended() {
            break;
        }
    }
    Err(failed("the desktop app did not connect"))
}

struct Host<'a> {
    _proxy: Child,
    input: ChildStdin,
    output: Lines<BufReader<ChildStdout>>,
    consent: &'a Consent,
    report: &'a dyn Fn(Step),
    next_id: u64,
}

impl<'a> Host<'a> {
    fn start(mut command: Command, consent: &'a Consent, report: &'a dyn Fn(Step)) -> Result<Self> {
        let mut proxy =
            command.arg("demo-notes").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().map_err(failed)?;
        let (input, output) =
            proxy.stdin.take().zip(proxy.stdout.take()).ok_or_else(|| failed("the proxy has no pipes"))?;
        Ok(Self { _proxy: proxy, input, output: BufReader::new(output).lines(), consent, report, next_id: 0 })
    }

    async fn send(&mut self, mut message: Value) -> Result<()> {
        message["jsonrpc"] = "2.0".into();
        self.input.write_all(format!("{message}\n").as_bytes()).await.map_err(failed)
    }

    /// One call, which has to cost exactly one sign-in.
    async fn read_notes(&mut self, server: &Server) -> Result<()> {
        let before = server.provider.sign_ins();
        let result =
            self.request("tools/call", json!({ "name": "list_notes", "_meta": { "progressToken": "notes" } })).await?;
        match (result["content"][0]["text"].as_str(), server.provider.sign_ins() - before) {
            (Some(NOTES), 1) => Ok(()),
            (Some(NOTES), count) => Err(failed(format_args!("the call took {count} sign-ins"))),
            (text, _) => Err(Problem::denied(
                format!("The demo's call did not get through. {}", text.unwrap_or_default()),
                "Run the demo again.",
            )),
        }
    }

    async fn request(&mut self, method: &str, params: Value) -> Result<Value> {
        self.next_id += 1;
        self.send(json!({ "id": self.next_id, "method": method, "params": params })).await?;
        let mut is_held = false;
        loop {
            let line =
                tokio::time::timeout(STEP_TIMEOUT, self.output.next_line()).await.map_err(failed)?.map_err(failed)?;
            let message: Value =
                serde_json::from_str(&line.ok_or_else(|| failed("the proxy ended"))?).map_err(failed)?;
            let asked_by = message["method"].as_str();
            if matches!(asked_by, Some("elicitation/create" | "notifications/progress"))
                && !std::mem::replace(&mut is_held, true)
            {
                (self.report)(Step::Done(
                    "The host calls list_notes. The server answers 401, so Reentry holds the call and asks.".to_owned(),
                ));
                if matches!(self.consent, Consent::Notification(_)) {
                    (self.report)(Step::YourTurn("Click the notification, and then Allow in your browser."));
                }
            }
            match asked_by {
                Some("elicitation/create") => {
                    self.send(json!({ "id": message["id"], "result": { "action": "accept" } })).await?;
                    self.open(&Url::parse(message["params"]["url"].as_str().unwrap_or_default()).map_err(failed)?)
                        .await?;
                }
                None if message["error"].is_object() => return Err(failed(&message["error"]["message"])),
                None => return Ok(message["result"].clone()),
                Some(_) => {}
            }
        }
    }

    async fn open(&self, page: &Url) -> Result<()> {
        if *self.consent == Consent::Browser && reentry_platform::open_browser(page).await.is_ok() {
            (self.report)(Step::YourTurn("Click Allow in your browser."));
            return Ok(());
        }
        give_consent(page).await?;
        (self.report)(Step::Done(
            "With no browser in use, the demo clicks Allow on the consent page itself.".to_owned(),
        ));
        Ok(())
    }
}

/// Does what a browser would: loads the page, posts its form, and follows the redirect.
async fn give_consent(page: &Url) -> Result<()> {
    let http = Http::new(&Network::new(&Options::default(), &Default::default(), &mut Vec::new())?, None);
    let html = http.request(Method::GET, page)?.send().await.map_err(failed)?.text().await.map_err(failed)?;
    let ticket = html
        .split_once(r#"name="ticket" value=""#)
        .and_then(|(_, rest)| rest.split_once('"'))
        .ok_or_else(|| failed("the consent page has no form"))?
        .0;
    let form = http
        .request(Method::POST, page)?
        .header("content-type", "application/x-www-form-urlencoded")
        .body(format!("ticket={ticket}&decision=allow"));
    let back = reentry_net::redirect_target(&form.send().await.map_err(failed)?)
        .ok_or_else(|| failed("the consent did not redirect"))?;
    http.request(Method::GET, &back)?
        .send()
        .await
        .and_then(reqwest::Response::error_for_status)
        .map(drop)
        .map_err(|error| failed(error.without_url()))
}

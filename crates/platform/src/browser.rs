use std::process::{Command, Stdio};
use std::time::Duration;

use reentry_base::{Problem, Result, web};
use url::Url;

use crate::desktop::{self, FocusRight};
use crate::os;

/// An opener that is still running after this long is taken to be the browser itself.
const OPENER_PATIENCE: Duration = Duration::from_secs(2);

/// Opens a page in the system browser, or with `$BROWSER`: never through a shell, and never
/// with the opener's output on our streams.
pub async fn open_browser(url: &Url) -> Result<()> {
    open_browser_with(url, &FocusRight::None).await
}

/// The same, and an open browser gets the right with which to come to the front.
pub async fn open_browser_with(url: &Url, right: &FocusRight) -> Result<()> {
    if !web::is_secure(url) {
        let cause = format!("Refused to open a \"{}:\" link that is neither https nor on this machine.", url.scheme());
        return Err(Problem::remote(cause, "Ask the server's operator to fix it."));
    }
    let failed =
        |cause: String| Problem::local(cause, "Open the link yourself, or set BROWSER to a program that opens links.");
    let chosen = std::env::var_os("BROWSER").filter(|opener| !opener.is_empty());
    let openers = match &chosen {
        Some(list) => std::env::split_paths(list).map(Command::new).collect(),
        None => os::openers(),
    };
    let mut problem = failed("There is no display to open a browser on.".to_owned());
    for mut opener in openers {
        let name = opener.get_program().to_string_lossy().into_owned();
        opener.arg(url.as_str()).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        os::detach(&mut opener);
        desktop::pass_focus(&mut opener, right).await;
        let ended = match tokio::process::Command::from(opener).spawn() {
            Ok(mut child) => tokio::time::timeout(OPENER_PATIENCE, child.wait()).await,
            Err(error) => Ok(Err(error)),
        };
        problem = match ended {
            Ok(Err(error)) => failed(format!("Could not start the browser with {name}: {error}.")),
            Ok(Ok(status)) if !status.success() => {
                failed(format!("Could not open the browser: {name} ended with {status}."))
            }
            _ => {
                if chosen.is_none() {
                    desktop::raise_browser(right).await;
                }
                return Ok(());
            }
        };
    }
    Err(problem)
}

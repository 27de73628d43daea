//! Launch Services may activate an app where a background process may not, so all goes through `open`.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use reentry_base::web::RETURN_SCHEME;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System, UpdateKind};

use super::types::{Abilities, Finding, FocusRight, Raised};
use crate::multiplexers::is_multiplexer;
use crate::os::{OPEN, ancestors_of};
use crate::thread::within;

const PATIENCE: Duration = Duration::from_secs(2);

/// Activates the app of the nearest of `ancestors` that is part of one.
pub async fn raise_window(ancestors: &[u32], _: &FocusRight) -> Raised {
    let ancestors = ancestors.to_vec();
    match within(PATIENCE, move || app_among(&ancestors)).await.flatten() {
        Some(app) if open(app.as_os_str()).await => Raised::Asked,
        Some(_) => Raised::Refused,
        None => Raised::NoWindow,
    }
}

fn app_among(ancestors: &[u32]) -> Option<PathBuf> {
    let mut system = System::new();
    let details = ProcessRefreshKind::nothing().with_exe(UpdateKind::Always);
    system.refresh_processes_specifics(ProcessesToUpdate::All, true, details);
    let program_of = |id: &u32| system.process(sysinfo::Pid::from_u32(*id))?.exe();
    // The outermost bundle, since an IDE starts its servers from a helper app inside it.
    let app_of = |id: u32| {
        let bundles = program_of(&id)?.ancestors().filter(|part| part.extension().is_some_and(|kind| kind == "app"));
        bundles.last().map(Path::to_owned)
    };
    // The server of tmux and its like belongs to no terminal, but its clients do.
    let through_multiplexer = || {
        let is_server = |program: &&Path| program.file_name().and_then(OsStr::to_str).is_some_and(is_multiplexer);
        let server = ancestors.iter().filter_map(program_of).find(is_server)?;
        let clients = system.processes().values().filter(|process| process.exe() == Some(server));
        clients.flat_map(|client| ancestors_of(client.pid().as_u32())).find_map(app_of)
    };
    ancestors.iter().copied().find_map(app_of).or_else(through_multiplexer)
}

/// There are no tokens here.
pub async fn activation_token(_: &FocusRight) -> Option<String> {
    None
}

/// `open` needs no right of ours.
pub(crate) async fn pass_focus(_: &mut Command, _: &FocusRight) {}

/// The browser comes by itself here.
pub(crate) async fn raise_browser(_: &FocusRight) {}

/// Opens a link with the app that has registered its scheme. False if none has.
pub async fn open_app_link(link: &str, _: &FocusRight) -> bool {
    open(link.as_ref()).await
}

async fn open(target: &OsStr) -> bool {
    let opened = tokio::process::Command::new(OPEN).arg(target).stdin(Stdio::null()).output().await;
    opened.is_ok_and(|output| output.status.success())
}

/// Whether the program lies in a bundle, whose `Info.plist` registers the scheme.
pub fn is_packaged(program: &Path) -> bool {
    program.parent().is_some_and(|folder| folder.ends_with("Contents/MacOS"))
}

pub async fn abilities(command_line: &Path) -> Abilities {
    let way_back =
        Finding::Works("The host's app is activated. If macOS refuses, the success page's link does it.".into());
    if is_packaged(&command_line.canonicalize().unwrap_or_else(|_| command_line.to_owned())) {
        let notifications =
            "macOS tells only the app itself. Allow Reentry under Notifications in System Settings, as alerts.";
        let links = Finding::Works(format!("Reentry.app declares {RETURN_SCHEME} links."));
        return Abilities { notifications: Finding::Unknown(notifications.into()), links, way_back };
    }
    let unbundled = |loss: &str| {
        Finding::lacks("This copy is not inside Reentry.app.", format!("Install the app. Without it, {loss}."))
    };
    Abilities {
        notifications: unbundled("Reentry opens the browser without asking first"),
        links: unbundled("the success page cannot lead back to a terminal"),
        way_back,
    }
}

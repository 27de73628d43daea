//! How a host starts Reentry: by a path that still leads to the binary after an upgrade.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use reentry_base::{Problem, Result};
use reentry_platform::Home;

use crate::Machine;
use crate::entry::Launch;

/// The variable that unlocks the encrypted file. Like any key, it is passed on by name only.
const STORE_KEY: &str = "REENTRY_STORE_KEY";

/// Folders that vanish when the program that lives in them quits.
const FLEETING: [&str; 2] = [".mount_", "AppTranslocation"];

pub(crate) fn launch(machine: &Machine, server: &str, needed: BTreeSet<String>) -> Result<Launch> {
    let mut launch =
        Launch { program: lasting_path(machine)?, arguments: vec![server.to_owned()], needed, ..Launch::default() };
    if let Some(root) = machine.home.custom_root() {
        launch.environment.insert(Home::VARIABLE.to_owned(), root.to_string_lossy().into());
    }
    launch.needed.extend(machine.variable(STORE_KEY).map(|_| STORE_KEY.to_owned()));
    Ok(launch)
}

/// Package managers keep each version in a folder of its own, and move a link when they upgrade.
/// So a link to this very binary is better than its real path.
fn lasting_path(machine: &Machine) -> Result<String> {
    let real = machine.binary.canonicalize().map_err(|error| Problem::file("find", &machine.binary, &error))?;
    let name = machine.binary.file_name().unwrap_or_default();
    let on_path = std::env::split_paths(machine.variable("PATH").unwrap_or_default()).map(|folder| folder.join(name));
    let is_link_here =
        |path: &PathBuf| path.is_absolute() && *path != real && path.canonicalize().is_ok_and(|target| target == real);
    let path = on_path.chain(current_version_links(&real)).find(is_link_here).unwrap_or_else(|| machine.binary.clone());
    if path.iter().any(|part| FLEETING.iter().any(|start| part.to_string_lossy().starts_with(start))) {
        let cause = format!("Reentry runs from {}, which will be gone when it quits.", path.display());
        return Err(Problem::local(cause, "Install Reentry, or copy `reentry` to a folder on your PATH."));
    }
    path.into_os_string().into_string().map_err(|path| {
        let cause = format!("The path {} cannot be written into a host's settings.", path.display());
        Problem::local(cause, "Move Reentry to a folder whose name is valid Unicode.")
    })
}

/// Where Homebrew (`opt/NAME`), and Scoop and Snap (`NAME/current`), would link the folder of the version in use.
fn current_version_links(real: &Path) -> Vec<PathBuf> {
    let links = |version: &Path| {
        let (package, rest) = (version.parent()?, real.strip_prefix(version).ok()?);
        let homebrew =
            package.ancestors().nth(2).zip(package.file_name()).map(|(top, name)| top.join("opt").join(name));
        Some(homebrew.into_iter().chain([package.join("current")]).map(move |link| link.join(rest)))
    };
    real.ancestors().skip(1).take(3).filter_map(links).flatten().collect()
}

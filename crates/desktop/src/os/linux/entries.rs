//! The desktop entry that handles the scheme. Tauri's plugin writes an `Exec` line that xdg-open cannot read.

use std::path::Path;

use directories::BaseDirs;
use reentry_base::web::RETURN_SCHEME;
use reentry_base::{Problem, Result};
use reentry_platform::desktop::launchers::{self, UNPACKAGED};
use reentry_platform::desktop_entry::{value, word};
use reentry_platform::files;

use super::mime_list;

pub(super) const ICON: &[u8] = include_bytes!("../../../../../icons/128x128.png");
/// The package installs this with the program's bare name.
const LAUNCHER: &str = include_str!("../../../../../src-tauri/reentry.desktop");

/// Makes `program` the handler of the scheme, and gives it a launcher if no package has.
pub(crate) fn register_scheme(program: &Path) -> Result<()> {
    let (data, config) = user().map(|user| (user.data_dir().to_owned(), user.config_dir().to_owned()))?;
    let (launcher, icon) = (data.join(format!("applications/{UNPACKAGED}.desktop")), data.join("reentry/icon.png"));
    if launchers::is_packaged(program) {
        // One left by an earlier `cargo install` would go on starting that build.
        files::remove(&launcher)?;
    } else {
        write_if_changed(&icon, ICON)?;
        write_if_changed(&launcher, own_launcher(program, &icon).as_bytes())?;
    }
    let (list, handler) = (config.join("mimeapps.list"), format!("{}.desktop", launchers::id_of(program)));
    let kind = format!("x-scheme-handler/{RETURN_SCHEME}");
    write_if_changed(&list, &mime_list::with_handler(&files::read(&list)?.unwrap_or_default(), &kind, &handler))
}

fn user() -> Result<BaseDirs> {
    BaseDirs::new().ok_or_else(|| Problem::config("This user has no home folder.", "Set HOME."))
}

fn write_if_changed(path: &Path, bytes: &[u8]) -> Result<()> {
    if files::read(path)?.as_deref() == Some(bytes) { Ok(()) } else { files::replace(path, bytes) }
}

fn own_launcher(program: &Path, icon: &Path) -> String {
    let program = program.to_string_lossy();
    let line = |line: &str| match line.split_once('=') {
        Some(("Exec", _)) => format!("Exec={} %u\n", word(&program)),
        Some(("TryExec", _)) => format!("TryExec={}\n", value(&program)),
        Some(("Icon", _)) => format!("Icon={}\n", value(&icon.to_string_lossy())),
        _ => format!("{line}\n"),
    };
    LAUNCHER.lines().map(line).collect()
}

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use super::setting::Setting;
use super::{gnome, kde};
use crate::os::session_variable;

const PATIENCE: Duration = Duration::from_secs(2);

/// The setting, and whose it is. `None` for no proxy.
pub fn of_system() -> Option<(&'static str, Setting)> {
    let of_kde =
        || Some(("KDE's settings", kde::read(&kde_files(), |name| session_variable(name)?.into_string().ok())?));
    let of_gnome = || Some(("GNOME's settings", gnome::read(&gsettings()?)?));
    // A desktop that was tried once may have left its settings behind.
    match session_variable("XDG_CURRENT_DESKTOP") {
        Some(desktop) if desktop.to_string_lossy().contains("KDE") => of_kde(),
        Some(_) => of_gnome(),
        None => of_gnome().or_else(of_kde),
    }
}

/// The administrator's, and then the user's, whose lines win.
fn kde_files() -> String {
    let own = directories::BaseDirs::new().map(|user| user.config_dir().to_owned());
    let files = [PathBuf::from("/etc/xdg")]
        .into_iter()
        .chain(own)
        .filter_map(|folder| std::fs::read(folder.join("kioslaverc")).ok());
    files.map(|file| format!("[]\n{}\n", String::from_utf8_lossy(&file))).collect()
}

fn gsettings() -> Option<String> {
    // One that is earlier on the PATH, as conda's, may not know the desktop's database.
    let program = if std::path::Path::new("/usr/bin/gsettings").exists() { "/usr/bin/gsettings" } else { "gsettings" };
    let mut list = Command::new(program);
    list.args(["list-recursively", "org.gnome.system.proxy"]).stdin(Stdio::null());
    let (sender, output) = std::sync::mpsc::channel();
    std::thread::Builder::new().spawn(move || sender.send(list.output().ok())).ok()?;
    String::from_utf8(output.recv_timeout(PATIENCE).ok()??.stdout).ok()
}

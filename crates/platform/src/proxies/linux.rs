use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

use reentry_base::Result;

use super::program::output_of;
use super::setting::Setting;
use super::{DesktopVariables, gnome, kde};
use crate::os::session_variable;

/// The setting, and whose it is. `None` for no proxy.
pub fn of_system(variables: &DesktopVariables) -> Result<Option<(&'static str, Setting)>> {
    let variable = |name: &str| variables.get(name).map(OsString::from).or_else(|| session_variable(name));
    let config_home = variable("XDG_CONFIG_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    let of_kde = || {
        Some(("KDE's settings", kde::read(&kde_files(config_home.clone()), |name| variable(name)?.into_string().ok())?))
    };
    let of_gnome = || Ok(gnome::read(&gsettings(variables)?).map(|setting| ("GNOME's settings", setting)));
    // A desktop that was tried once may have left its settings behind.
    match variable("XDG_CURRENT_DESKTOP") {
        Some(desktop) if desktop.to_string_lossy().contains("KDE") => Ok(of_kde()),
        Some(_) => of_gnome(),
        None => Ok(of_gnome()?.or_else(of_kde)),
    }
}

/// The administrator's, and then the user's, whose lines win.
fn kde_files(config_home: Option<PathBuf>) -> String {
    let own = config_home.or_else(|| directories::BaseDirs::new().map(|user| user.config_dir().to_owned()));
    let files = [PathBuf::from("/etc/xdg")]
        .into_iter()
        .chain(own)
        .filter_map(|folder| std::fs::read(folder.join("kioslaverc")).ok());
    files.map(|file| format!("[]\n{}\n", String::from_utf8_lossy(&file))).collect()
}

fn gsettings(variables: &DesktopVariables) -> Result<String> {
    // One that is earlier on the PATH, as conda's, may not know the desktop's database.
    let program = if std::path::Path::new("/usr/bin/gsettings").exists() { "/usr/bin/gsettings" } else { "gsettings" };
    let mut list = Command::new(program);
    list.env_remove("GSETTINGS_BACKEND").envs(variables);
    output_of(list.args(["list-recursively", "org.gnome.system.proxy"]))
}

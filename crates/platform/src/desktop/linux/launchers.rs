//! The installed launchers, which are desktop entries, and which of them handles a scheme.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

/// In these a launched program gets its activation token.
pub const TOKEN_VARIABLES: [&str; 2] = ["XDG_ACTIVATION_TOKEN", "DESKTOP_STARTUP_ID"];
/// The id of the launcher that the package installs.
const PACKAGED: &str = "Reentry";
/// The id of the one that any other copy of the app writes for itself.
pub const UNPACKAGED: &str = "reentry-desktop";

const PATIENCE: Duration = Duration::from_secs(5);

/// Whether a package has installed a launcher for this copy of the app.
pub fn is_packaged(app: &Path) -> bool {
    app.ancestors().nth(2).is_some_and(|prefix| prefix.join(format!("share/applications/{PACKAGED}.desktop")).exists())
}

/// The id of the launcher of this copy of the app.
pub fn id_of(app: &Path) -> &'static str {
    if is_packaged(app) { PACKAGED } else { UNPACKAGED }
}

/// The file name of the launcher that opens links of this scheme.
pub(super) async fn handler_of(scheme: &str) -> io::Result<Option<String>> {
    let mut query = tokio::process::Command::new("xdg-mime");
    query.args(["query", "default", &format!("x-scheme-handler/{scheme}")]).stdin(Stdio::null()).kill_on_drop(true);
    crate::os::detach(query.as_std_mut());
    let output = tokio::time::timeout(PATIENCE, query.output()).await??;
    Ok(Some(String::from_utf8_lossy(&output.stdout).trim().to_owned()).filter(|handler| !handler.is_empty()))
}

/// The launcher of a program with windows.
#[derive(Debug)]
pub(super) struct Launcher {
    /// Its file's name, without `.desktop`.
    pub id: String,
    window_class: Option<String>,
    /// The program that it starts, unless that is only an interpreter.
    program: Option<String>,
}

impl Launcher {
    /// Those that the desktop shows. The user's own hide the system's.
    pub fn all() -> Vec<Self> {
        let mut seen = HashSet::new();
        let files = data_folders().into_iter().filter_map(|data| std::fs::read_dir(data.join("applications")).ok());
        let launchers = files.flatten().flatten().filter_map(|file| {
            let id = file.file_name().to_str()?.strip_suffix(".desktop")?.to_owned();
            seen.insert(id.clone()).then(|| Self::read(id, &std::fs::read_to_string(file.path()).ok()?))?
        });
        launchers.collect()
    }

    fn read(id: String, entry: &str) -> Option<Self> {
        let lines = entry.lines().map(str::trim).skip_while(|line| *line != "[Desktop Entry]").skip(1);
        let fields: Vec<_> =
            lines.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once('=')).collect();
        let field = |name| fields.iter().find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim());
        if ["Terminal", "NoDisplay", "Hidden"].into_iter().any(|name| field(name) == Some("true")) {
            return None;
        }
        let mut words = field("Exec").unwrap_or_default().split_whitespace();
        let program = words.next().and_then(|path| path.trim_matches('"').rsplit('/').next()).map(str::to_owned);
        // In `sh -c …` or `python3 app.py`, the first word says nothing about the app.
        let program = program.filter(|_| words.all(|word| word.starts_with(['-', '%'])));
        Some(Self { id, window_class: field("StartupWMClass").map(str::to_owned), program })
    }

    /// What its windows may call themselves, in lower case.
    pub fn window_names(&self) -> Vec<String> {
        [Some(&self.id), self.window_class.as_ref()].into_iter().flatten().map(|name| name.to_lowercase()).collect()
    }

    /// The launcher of the program with this file name. One that is named after it beats one that only starts it.
    pub fn of_program<'a>(launchers: &'a [Self], name: &str) -> Option<&'a Self> {
        let is_it = |other: Option<&str>| other.is_some_and(|other| other.eq_ignore_ascii_case(name));
        let named = launchers.iter().find(|launcher| is_it(Some(&launcher.id)));
        named
            .or_else(|| launchers.iter().find(|launcher| is_it(launcher.window_class.as_deref())))
            .or_else(|| launchers.iter().find(|launcher| is_it(launcher.program.as_deref())))
    }
}

fn data_folders() -> Vec<PathBuf> {
    let system = std::env::var_os("XDG_DATA_DIRS").filter(|list| !list.is_empty());
    let system = system.unwrap_or_else(|| "/usr/local/share:/usr/share".into());
    let own = directories::BaseDirs::new().map(|user| user.data_dir().to_owned());
    own.into_iter().chain(std::env::split_paths(&system)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_finds_its_own_launcher_and_never_an_interpreters() {
        let entries = [
            ("mail", "Exec=/opt/browser --app-id=mail"),
            ("browser", "Exec=/opt/browser %U\n[Desktop Action new]\nTerminal=true"),
            ("code_code", "Exec=env A=1 /snap/bin/code\nStartupWMClass = Code"),
            ("org.example.Term", "Exec=\"/usr/bin/term\" --new %f"),
            ("script", "Exec=bash -c run"),
            ("vim", "Exec=vim %F\nTerminal=true"),
            ("links", "Exec=links %u\nNoDisplay=true"),
        ];
        let read = |(id, fields): (&str, &str)| Launcher::read(id.to_owned(), &format!("[Desktop Entry]\n{fields}"));
        let launchers: Vec<_> = entries.into_iter().filter_map(read).collect();
        let id_of = |name| Launcher::of_program(&launchers, name).map(|launcher| launcher.id.as_str());
        assert_eq!(["browser", "code", "term"].map(id_of), ["browser", "code_code", "org.example.Term"].map(Some));
        assert_eq!(["bash", "env", "vim", "links"].map(id_of), [None; 4]);
    }
}

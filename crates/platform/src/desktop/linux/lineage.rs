//! Which of a host's ancestors is the app that the person sees.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;

use super::launchers::Launcher;
use crate::os::{ancestors_of, environment_of, status_fields};
use crate::tmux;

/// The major number of pseudo-terminals, in the kernel's encoding of a device.
const PSEUDO_TERMINALS: std::ops::RangeInclusive<u32> = 136..=143;

/// The ancestors, continued through the clients that show the host's pane.
pub(super) fn through_tmux(ancestors: &[u32]) -> Vec<u32> {
    let is_server = |process: &u32| program_of(*process).is_some_and(|name| tmux::is_server(name.as_ref()));
    let Some(index) = ancestors.iter().position(is_server) else { return ancestors.to_vec() };
    let (inside, program) = (&ancestors[..index], format!("/proc/{}/exe", ancestors[index]));
    let clients = inside.iter().rev().filter_map(|process| environment_of(*process)).find_map(|environment| {
        let variable = |name: &str| environment.get(OsStr::new(name))?.to_str();
        Some(tmux::clients(program.as_ref(), variable("TMUX")?, variable("TMUX_PANE")?))
    });
    inside.iter().copied().chain(clients.into_iter().flatten().flat_map(ancestors_of)).collect()
}

/// Without those beyond the nearest app, such as the terminal that an editor was started from.
pub(super) fn up_to_first_app(processes: &[u32]) -> &[u32] {
    let Some((index, _)) = first_app(processes, &Launcher::all(), &[]) else { return processes };
    // An editor's helpers and the owner of its window are processes of one program.
    let program = program_of(processes[index]);
    let last = processes.iter().rposition(|process| program_of(*process) == program).unwrap_or(index);
    &processes[..=last]
}

/// The id of the nearest app's launcher. `names` are those on the bus, with their owners.
pub(super) fn launcher_of(processes: &[u32], names: &[(String, u32)]) -> Option<String> {
    let launchers = Launcher::all();
    // An app that has left its parent behind still has that one's environment.
    let inherited =
        || processes.iter().find_map(|process| launched_by(*process, &launchers).map(|(launcher, _)| launcher));
    first_app(processes, &launchers, names)
        .map(|(_, launcher)| launcher)
        .or_else(inherited)
        .map(|launcher| launcher.id.clone())
}

fn first_app<'a>(
    processes: &[u32],
    launchers: &'a [Launcher],
    names: &[(String, u32)],
) -> Option<(usize, &'a Launcher)> {
    // An editor that runs inside the host's terminal has a launcher too, and no window.
    let terminal = processes.first().and_then(|host| terminal_of(*host));
    let outside =
        processes.iter().enumerate().filter(|(_, process)| terminal.is_none() || terminal_of(**process) != terminal);
    let launcher = |process: u32| {
        let owns_name =
            |launcher: &&Launcher| names.iter().any(|(name, owner)| *owner == process && *name == launcher.id);
        let started =
            || launched_by(process, launchers).filter(|(_, started)| *started == process).map(|(launcher, _)| launcher);
        launchers
            .iter()
            .find(owns_name)
            .or_else(started)
            .or_else(|| Launcher::of_program(launchers, &program_of(process)?))
    };
    outside.into_iter().find_map(|(index, process)| Some((index, launcher(*process)?)))
}

/// The launcher that GLib names in a process's environment, and the process that it started.
fn launched_by(process: u32, launchers: &[Launcher]) -> Option<(&Launcher, u32)> {
    let environment = environment_of(process)?;
    let id = Path::new(environment.get(OsStr::new("GIO_LAUNCHED_DESKTOP_FILE"))?).file_stem()?;
    let started = environment.get(OsStr::new("GIO_LAUNCHED_DESKTOP_FILE_PID"))?.to_str()?.parse().ok()?;
    Some((launchers.iter().find(|launcher| *launcher.id == *id)?, started))
}

fn program_of(process: u32) -> Option<String> {
    let path = fs::read_link(format!("/proc/{process}/exe")).ok()?;
    // So the kernel marks a program that an upgrade has replaced.
    Some(path.file_name()?.to_str()?.trim_end_matches(" (deleted)").to_owned())
}

/// The device number of the pseudo-terminal that a process runs in.
fn terminal_of(process: u32) -> Option<u32> {
    let device: u32 = status_fields(process)?.get(4)?.parse().ok()?;
    PSEUDO_TERMINALS.contains(&((device >> 8) & 0xfff)).then_some(device)
}

use reentry_base::Problem;

use crate::Machine;
use crate::doctor::section::Section;

pub(in crate::doctor) async fn examine_desktop(machine: &Machine, section: &mut Section) {
    let program = machine.binary.canonicalize().unwrap_or_else(|_| machine.binary.clone());
    let manifest =
        program.ancestors().nth(2).and_then(|contents| std::fs::read_to_string(contents.join("Info.plist")).ok());
    let declared = manifest
        .filter(|manifest| manifest.contains("mcp-auth-complete"))
        .map(|_| "Reentry.app declares mcp-auth-complete links.".to_owned());
    let unbundled = || {
        Problem::local(
            "This copy is not inside Reentry.app.",
            "Install the app. Without it, there are no notifications, and the host is not raised.",
        )
    };
    section.recommend("links", declared.ok_or_else(unbundled));
    section.skip("notifications", "macOS tells only the app itself. Look under Notifications in System Settings.");
}

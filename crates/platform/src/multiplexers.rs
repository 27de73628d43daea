/// Whether a program of this name keeps terminal sessions in a server, apart from the terminal that shows them.
pub(crate) fn is_multiplexer(program: &str) -> bool {
    // GNU Screen's file may carry its version.
    matches!(program.split('-').next(), Some("tmux" | "screen" | "zellij"))
}

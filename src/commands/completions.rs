use clap_complete::Shell;

use crate::terminal;

pub fn run(shell: Shell, mut grammar: clap::Command) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut grammar, "reentry", &mut script);
    terminal::say(String::from_utf8_lossy(&script));
}

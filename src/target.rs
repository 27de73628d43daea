//! The server that a command is about.

use clap::Args;
use reentry_base::Result;
use reentry_config::{Config, Options, Server};
use reentry_platform::Home;

use crate::terminal;

/// A server and its flags.
#[derive(Args)]
pub struct Target {
    /// The server's URL, or its name in config.toml
    #[arg(value_name = "URL or NAME")]
    pub target: String,
    /// The port of the redirect URI, as --port
    #[arg(value_name = "PORT", conflicts_with = "port")]
    redirect_port: Option<u16>,
    #[command(flatten)]
    options: Options,
}

impl Target {
    /// The flags, with paths that mean the same in any folder.
    pub fn flags(&self) -> Options {
        anchored(Options { port: self.options.port.or(self.redirect_port), ..self.options.clone() })
    }

    pub fn resolve(&self, home: &Home) -> Result<Server> {
        let server = Server::resolve(&self.target, &self.flags(), &Config::load(home)?)?;
        server.warnings.iter().for_each(|warning| terminal::warn(warning));
        Ok(server)
    }
}

pub fn anchored(options: Options) -> Options {
    options.anchored(&std::env::current_dir().unwrap_or_default())
}

//! The certificates that a login trusts. No variable of this process has a say, since the daemon's are any host's.

use std::path::{Path, PathBuf};

use reentry_base::{Code, Problem, Result};
use reentry_config::Network;
use reentry_config::text::Text;
use rustls::pki_types::CertificateDer;

use super::certificate::Certificate;
use crate::pem;

#[derive(Default)]
pub(super) struct Trust {
    /// From the login's own files.
    pub own: Vec<CertificateDer<'static>>,
    /// From the system's files, where it keeps them so.
    pub system: Vec<CertificateDer<'static>>,
    /// The system has a verifier of its own.
    pub asks_system: bool,
}

impl Trust {
    pub fn of(network: &Network) -> Result<Self> {
        let own = network.ca_files.iter().map(|path| named(path)).collect::<Result<Vec<_>>>()?.concat();
        let paths = reentry_platform::authority_paths();
        let mut system: Vec<_> = paths.iter().flatten().flat_map(|path| read(path).unwrap_or_default()).collect();
        system.sort_unstable_by(|one, other| one[..].cmp(other));
        system.dedup();
        Ok(Self { own, system, asks_system: paths.is_none() })
    }
}

/// One sentence on whom a login trusts, and what it presents.
pub fn describe_trust(network: &Network) -> Result<String> {
    let trust = Trust::of(network)?;
    if trust.own.is_empty() && trust.system.is_empty() && !trust.asks_system {
        let remedy = "Install the package ca-certificates, or name a file with --ca-file.";
        return Err(Problem::local("This system has no certificates of authorities.", remedy));
    }
    let system = match trust.asks_system {
        true => "The system's authorities".to_owned(),
        false => format!("The system's {} authorities", trust.system.len()),
    };
    let own = network.ca_files.iter().map(|path| Ok(format!(", and {} from {}", named(path)?.len(), path.display())));
    let presented = network.client_cert.as_ref().map(|path| format!(" It presents {}.", path.display()));
    Ok(format!("{system}{}.{}", own.collect::<Result<String>>()?, presented.unwrap_or_default()))
}

fn named(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found = read(path)
        .map_err(|error| Problem { code: Code::Config, ..Problem::file("read the CA file", path, &error) })?;
    if found.is_empty() && !path.is_dir() {
        let remedy = "Give a PEM or DER file. `openssl pkcs7 -print_certs` and `openssl pkcs12 -nokeys` turn a .p7b and a .pfx into PEM.";
        return Err(Problem::config(format!("{} holds no certificate.", path.display()), remedy));
    }
    Ok(found)
}

/// The certificates of a file, or of the files in a folder.
fn read(path: &Path) -> std::io::Result<Vec<CertificateDer<'static>>> {
    if !path.is_dir() {
        return Ok(in_file(std::fs::read(path)?));
    }
    // Such a folder has two links to each file.
    let mut files: Vec<PathBuf> =
        std::fs::read_dir(path)?.flatten().filter_map(|entry| entry.path().canonicalize().ok()).collect();
    files.sort_unstable();
    files.dedup();
    Ok(files
        .iter()
        .filter(|file| file.is_file())
        .filter_map(|file| std::fs::read(file).ok())
        .flat_map(in_file)
        .collect())
}

fn in_file(bytes: Vec<u8>) -> Vec<CertificateDer<'static>> {
    match Text::decode(&bytes) {
        Ok(text) => pem::certificates(&text.content),
        // Windows exports DER by default.
        Err(_) if Certificate::parse(&bytes).is_some() => vec![bytes.into()],
        // A comment in an old encoding.
        Err(_) => pem::certificates(&String::from_utf8_lossy(&bytes)),
    }
}

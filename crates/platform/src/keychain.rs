/// The OS keychain, as far as it can be reached now.
pub enum Keychain {
    Open(std::sync::Arc<keyring_core::CredentialStore>),
    /// This user has none, as over SSH or in a container.
    Absent,
    /// There is one, and it failed in this way.
    Unreachable(String),
}

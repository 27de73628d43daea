use std::time::Duration;

/// Runs blocking work on a thread that nothing waits for, since a display or a bus may never answer.
pub(crate) async fn within<T: Send + 'static>(
    patience: Duration,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    let (sender, answer) = tokio::sync::oneshot::channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(work()))).ok()?;
    tokio::time::timeout(patience, answer).await.ok()?.ok()
}

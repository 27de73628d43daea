use std::pin::Pin;

use tokio_util::task::AbortOnDropHandle;

/// Runs work that takes a shared lock in a task of its own. A parked call stands still, and must keep no lock meanwhile.
pub(crate) async fn apart<T: Send + 'static>(work: Pin<Box<dyn Future<Output = T> + Send>>) -> T {
    match AbortOnDropHandle::new(tokio::spawn(work)).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(done) => done,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // Only the end of the runtime cancels it.
        Err(Err(_)) => std::future::pending().await,
    }
}

use futures_util::future::BoxFuture;
use tokio_util::task::AbortOnDropHandle;

/// For work that takes a shared lock. A caller may stop polling for minutes, and must keep no lock meanwhile.
pub async fn in_own_task<T: Send + 'static>(work: BoxFuture<'static, T>) -> T {
    match AbortOnDropHandle::new(tokio::spawn(work)).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(done) => done,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // Only the end of the runtime cancels it.
        Err(Err(_)) => std::future::pending().await,
    }
}

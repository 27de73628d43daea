//! The one thread that calls the keystore. Jobs keep their order, even those that outlast their deadline.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use reentry_base::Result;
use tokio::sync::oneshot;

use crate::Backend;

pub(crate) enum Action {
    Read,
    Write(Vec<u8>),
    Delete,
}

/// The bytes, for a read of an item that exists.
type Outcome = Result<Option<Vec<u8>>>;
type Job = (String, Action, oneshot::Sender<Outcome>);

pub(crate) struct Worker {
    jobs: mpsc::Sender<Job>,
    finished: Arc<AtomicU64>,
}

impl Worker {
    pub fn start(mut backend: Box<dyn Backend>) -> Self {
        let ((jobs, queue), finished) = (mpsc::channel::<Job>(), Arc::<AtomicU64>::default());
        let counter = finished.clone();
        std::thread::spawn(move || {
            // What a person allowed too late for its asker, which they should not have to allow again.
            let mut late_reads = HashMap::new();
            // Each job may raise an unlock dialog, so one that nobody waits for is not begun.
            for (item, action, asker) in queue.into_iter().filter(|(.., asker)| !asker.is_closed()) {
                let outcome = match (action, late_reads.remove(&item)) {
                    (Action::Read, Some(bytes)) => Ok(Some(bytes)),
                    (Action::Read, None) => backend.read(&item),
                    (Action::Write(bytes), _) => backend.write(&item, &bytes).map(|()| None),
                    (Action::Delete, _) => backend.delete(&item).map(|()| None),
                };
                counter.fetch_add(1, Ordering::Relaxed);
                if let Err(Ok(Some(bytes))) = asker.send(outcome) {
                    late_reads.insert(item, bytes);
                }
            }
        });
        Self { jobs, finished }
    }

    /// `None` once the keystore has finished no job at all for `deadline`. A long queue that moves is no fault.
    pub async fn run(&self, item: &str, action: Action, deadline: Duration) -> Option<Outcome> {
        let (asker, mut outcome) = oneshot::channel();
        self.jobs.send((item.to_owned(), action, asker)).ok()?;
        loop {
            let finished = self.finished.load(Ordering::Relaxed);
            match tokio::time::timeout(deadline, &mut outcome).await {
                Ok(outcome) => return outcome.ok(),
                Err(_) if self.finished.load(Ordering::Relaxed) == finished => return None,
                Err(_) => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AT_ONCE: Duration = Duration::from_millis(1);
    const LONG: Duration = Duration::from_secs(600);

    /// A keystore that shows a dialog for each call, which the test answers.
    struct Dialogs {
        shown: mpsc::Sender<String>,
        allowed: mpsc::Receiver<()>,
    }

    impl Backend for Dialogs {
        fn read(&mut self, item: &str) -> Outcome {
            self.shown.send(item.to_owned()).unwrap();
            self.allowed.recv().unwrap();
            Ok(Some(item.into()))
        }

        fn write(&mut self, item: &str, _: &[u8]) -> Result<()> {
            self.read(item).map(drop)
        }

        fn delete(&mut self, item: &str) -> Result<()> {
            self.read(item).map(drop)
        }
    }

    fn worker() -> (Worker, mpsc::Receiver<String>, mpsc::Sender<()>) {
        let ((shown, dialogs), (allow, allowed)) = (mpsc::channel(), mpsc::channel());
        (Worker::start(Box::new(Dialogs { shown, allowed })), dialogs, allow)
    }

    /// Starts a read, and gives up on it once its dialog is up.
    async fn abandon_read(worker: &Worker, dialogs: &mpsc::Receiver<String>) {
        tokio::select! {
            biased;
            _ = worker.run("a", Action::Read, LONG) => unreachable!(),
            shown = async { dialogs.recv().unwrap() } => assert_eq!(shown, "a"),
        }
    }

    #[tokio::test]
    async fn one_late_answer_serves_all_who_gave_up_behind_it() {
        let (worker, dialogs, allow) = worker();
        abandon_read(&worker, &dialogs).await;
        for action in [Action::Read, Action::Write(vec![]), Action::Delete] {
            assert!(worker.run("b", action, AT_ONCE).await.is_none());
        }
        allow.send(()).unwrap();
        assert_eq!(worker.run("a", Action::Read, LONG).await, Some(Ok(Some(b"a".into()))));
        assert_eq!(dialogs.try_iter().count(), 0);
    }

    #[tokio::test]
    async fn a_late_read_does_not_outlive_a_write() {
        let (worker, dialogs, allow) = worker();
        abandon_read(&worker, &dialogs).await;
        (0..3).for_each(|_| allow.send(()).unwrap());
        worker.run("a", Action::Write(vec![]), LONG).await.unwrap().unwrap();
        worker.run("a", Action::Read, LONG).await.unwrap().unwrap();
        assert_eq!(dialogs.try_iter().count(), 2);
    }

    #[tokio::test(start_paused = true)]
    async fn a_queue_that_moves_is_waited_for() {
        let (jobs, queue) = mpsc::channel();
        let worker = Worker { jobs, finished: Arc::default() };
        let others = async {
            for _ in 0..10 {
                tokio::time::sleep(LONG / 3).await;
                worker.finished.fetch_add(1, Ordering::Relaxed);
            }
            let (.., asker): Job = queue.recv().unwrap();
            asker.send(Ok(None)).unwrap();
        };
        assert_eq!(tokio::join!(worker.run("a", Action::Read, LONG), others).0, Some(Ok(None)));
    }
}

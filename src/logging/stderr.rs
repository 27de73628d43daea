//! Standard error, written from a thread of its own: a host that never reads it must not stop the calls.

use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

/// Further lines are left out here. The log file has them all.
const MAX_WAITING: usize = 1000;

enum Job {
    Write(String),
    Flush(SyncSender<()>),
}

static JOBS: OnceLock<SyncSender<Job>> = OnceLock::new();

pub fn write(line: String) {
    let jobs = JOBS.get_or_init(|| {
        let (jobs, queue) = mpsc::sync_channel(MAX_WAITING);
        std::thread::spawn(move || {
            for job in queue {
                match job {
                    Job::Write(line) => drop(io::stderr().write_all(line.as_bytes())),
                    Job::Flush(done) => drop(done.send(())),
                }
            }
        });
        jobs
    });
    let _ = jobs.try_send(Job::Write(line));
}

/// Waits, briefly, until what was logged has been written.
pub fn flush() {
    let (done, flushed) = mpsc::sync_channel(1);
    if JOBS.get().is_some_and(|jobs| jobs.try_send(Job::Flush(done)).is_ok()) {
        let _ = flushed.recv_timeout(Duration::from_millis(500));
    }
}

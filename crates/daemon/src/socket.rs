//! One connection to the daemon's socket.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use reentry_base::Problem;
use reentry_ipc::Request;
use reentry_ipc::wire::{self, FromDaemon, Greeting, Reader, ToDaemon, Writer};
use reentry_platform::Stream;
use tokio_util::sync::CancellationToken;

use crate::daemon::Daemon;

const MAX_PEERS: usize = 1024;

pub(crate) async fn serve(daemon: Arc<Daemon>, stream: Stream) {
    let Ok(Ok((theirs, mut reader, writer))) = tokio::time::timeout(Duration::from_secs(10), wire::greet(stream)).await
    else {
        return;
    };
    if theirs.is_newer_than(&Greeting::ours()) {
        tracing::info!("Making way for Reentry {}.", reentry_base::text::plain(&theirs.version, 20));
        daemon.stop.cancel();
        // The newcomer waits for this connection to close, which the end of the process does.
        return std::future::pending().await;
    }
    if daemon.peers.count() >= MAX_PEERS {
        let _ = tokio::time::timeout(Duration::from_secs(1), turn_away(&daemon, reader, writer)).await;
        return;
    }
    let peer = daemon.peers.add(writer.clone());
    let gone = CancellationToken::new();
    let mut waits: HashMap<u64, CancellationToken> = HashMap::new();
    while let Some(message) = reader.next().await {
        match message {
            ToDaemon::Cancel { id } => {
                if let Some(wait) = waits.remove(&id) {
                    wait.cancel();
                }
            }
            ToDaemon::Ask { id, request } => {
                let request = serde_json::from_value::<Request>(request);
                // Only waiting can be called off. Work runs to its end, or a rotated token could be lost.
                let is_wait = matches!(
                    request,
                    Ok(Request::AwaitSignIn(_) | Request::Announce(_) | Request::Ask(_) | Request::AwaitLink(_))
                );
                let wanted = if is_wait { gone.child_token() } else { CancellationToken::new() };
                if is_wait {
                    waits.retain(|_, wait| !wait.is_cancelled());
                    waits.insert(id, wanted.clone());
                }
                let (daemon, writer) = (daemon.clone(), writer.clone());
                tokio::spawn(async move {
                    let unknown = |_| {
                        Problem::local(
                            "The running daemon does not know this request.",
                            "Run `reentry daemon stop`, and try again.",
                        )
                    };
                    if let Some(outcome) = wanted
                        .run_until_cancelled(async { daemon.dispatch(peer, request.map_err(unknown)?).await })
                        .await
                    {
                        writer.send(&FromDaemon::Reply { id, outcome });
                    }
                    wanted.cancel();
                });
            }
        }
    }
    gone.cancel();
    daemon.peers.remove(peer);
    daemon.changes.note();
}

/// Refuses every question but the one that makes room.
async fn turn_away(daemon: &Daemon, mut reader: Reader, writer: Writer) {
    while let Some(ToDaemon::Ask { id, request }) = reader.next().await {
        let outcome = match serde_json::from_value(request) {
            Ok(stop @ Request::Stop(_)) => daemon.dispatch(u64::MAX, stop).await,
            _ => Err(Problem::local(
                format!("Reentry's daemon has {MAX_PEERS} connections, which is its limit."),
                "End the `reentry` processes that hosts have left behind.",
            )),
        };
        writer.send(&FromDaemon::Reply { id, outcome });
    }
}

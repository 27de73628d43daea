//! The tasks that run for as long as the app does.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use reentry_ipc::DaemonClient;
use reentry_platform::{self as platform, Home};

use crate::app::Ending;
use crate::returning::Returning;
use crate::{App, Shell, Tray, connection, notifying};

impl App {
    /// Starts the app's tasks on `runtime`. `lock` comes from [`claim`](crate::claim).
    pub fn start(
        home: Home,
        lock: File,
        program: PathBuf,
        shell: Box<dyn Shell>,
        runtime: tokio::runtime::Handle,
    ) -> Arc<Self> {
        let (client, notices) = DaemonClient::with_notices(home);
        let app = Arc::new(Self::new(client, lock, program, shell, runtime.clone()));
        let returning = Arc::new(Returning::new(app.clone()));
        // Subscribed here and now, since a link may be what started the app.
        runtime.spawn(returning.clone().follow_links(app.links.subscribe()));
        let connection = runtime.spawn(connection::run(app.clone(), returning, notices));
        runtime.spawn(draw_tray(app.clone()));
        runtime.spawn(notify_until_stopped(app.clone(), connection));
        app
    }
}

async fn draw_tray(app: Arc<App>) {
    let (mut states, mut drawn) = (app.state.subscribe(), None);
    loop {
        let tray = Tray::of(&states.borrow_and_update());
        // Replacing a menu closes it under the pointer, so an unchanged one is left alone.
        if drawn.as_ref() != Some(&tray) {
            app.shell.set_tray(drawn.insert(tray).clone());
        }
        if states.changed().await.is_err() {
            return;
        }
    }
}

async fn notify_until_stopped(app: Arc<App>, connection: tokio::task::JoinHandle<()>) {
    let on_signal = async {
        tokio::select! {
            () = platform::terminated() => app.stop(Ending::Quit),
            _ = app.stopping() => {}
        }
        // Otherwise a daemon that stops at the same moment would be started again.
        connection.abort();
    };
    tokio::join!(notifying::run(app.clone()), on_signal);
    match app.stopping().await {
        Ending::Quit => app.shell.quit(),
        Ending::Upgraded => app.shell.restart(),
    }
}

//! The freedesktop.org desktop. Another system supplies the same names.

mod entries;
mod focus;
mod mime_list;
mod notifier;
mod return_notification;

use std::io;

use reentry_base::Timestamp;
use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};

pub(crate) use entries::register_scheme;
pub use focus::leave_focus_right;
pub(crate) use focus::{raise_own_window, take_focus_right};
pub(crate) use notifier::Notifier;
pub(crate) use return_notification::ReturnNotification;
pub use return_notification::send_return_notification;

/// Nothing here takes a wake for a start of the app.
pub(crate) fn has_just_woken() -> bool {
    false
}

/// Waits for a time of day. Tokio's timers stand still while the machine sleeps.
pub(crate) async fn sleep_until(time: Timestamp) {
    let on_the_wall_clock = async {
        let timer = rustix::time::timerfd_create(TimerfdClockId::Realtime, TimerfdFlags::CLOEXEC)?;
        let it_value = Timespec::try_from(time.since(Timestamp(0))).map_err(io::Error::other)?;
        let once = Itimerspec { it_value, it_interval: Timespec::default() };
        rustix::time::timerfd_settime(&timer, TimerfdTimerFlags::ABSTIME, &once)?;
        async_io::Async::new(timer)?.readable().await
    };
    if on_the_wall_clock.await.is_err() {
        tokio::time::sleep(time.since(Timestamp::now())).await;
    }
}

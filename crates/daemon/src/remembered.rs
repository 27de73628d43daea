//! What proxies remember of a login, when it changes hands.

use reentry_config::LoginId;
use reentry_platform::Home;

/// A failure is only logged: it must not keep anybody signed in, or out.
pub(crate) fn forget_private_lists(home: &Home, login: &LoginId) {
    if let Err(problem) = reentry_proxy::forget_private_lists(home, login) {
        tracing::warn!("The former user's lists are still remembered. {problem}");
    }
}

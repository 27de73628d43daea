use std::panic::{self, AssertUnwindSafe};

/// For the toolkit's start, which panics where a display or a library is missing.
pub fn unless_it_panics<T>(work: impl FnOnce() -> T) -> Option<T> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    panic::set_hook(hook);
    outcome.ok()
}

use reentry_base::Timestamp;

use crate::session::Dialect;

/// The lists that can serve as the probe, the best first, each with the capability behind it.
pub(crate) const PROBES: [(&str, &str); 3] =
    [("tools/list", "tools"), ("prompts/list", "prompts"), ("resources/list", "resources")];

/// What a server has shown of itself. It is worth keeping between launches, since it spares the next one its detours.
#[derive(Clone, Copy, Default)]
pub struct Habits {
    pub dialect: Option<Dialect>,
    /// A list that has worked.
    pub probe: Option<&'static str>,
    /// Until then, Reentry adds nothing to a client's capabilities.
    pub plain_until: Option<Timestamp>,
}

impl Habits {
    /// Notes that a request has worked, in case it can serve as the probe.
    pub fn note_working(&mut self, method: &str) {
        let is_known = |probe: &&str| *probe == method || Some(*probe) == self.probe;
        self.probe = PROBES.into_iter().map(|(probe, _)| probe).find(is_known);
    }
}

use http::{HeaderMap, HeaderName, HeaderValue, header};
use reentry_base::{Secret, Timestamp, text};
use reentry_config::{LoginSpec, template};
use reentry_ipc::{Access, Token};

/// What one request bears.
pub struct Credential {
    pub access: Access,
    /// The user's headers and the token.
    pub(crate) headers: HeaderMap,
    /// The command that gets a new one.
    pub(crate) login_command: String,
    /// How many sign-outs this process had heard of when it asked for it.
    pub(crate) sign_outs: u64,
    /// Rises when the login is signed out of or replaced, since it may be somebody else's then.
    pub(crate) person: u64,
}

impl Credential {
    pub(crate) fn new(login: &LoginSpec, access: Access) -> Self {
        let mut headers = HeaderMap::new();
        let mut add = |name: &str, value: &str| {
            if let (Ok(name), Ok(mut value)) = (HeaderName::try_from(name), HeaderValue::from_bytes(value.as_bytes())) {
                value.set_sensitive(true);
                headers.insert(name, value);
            }
        };
        if let Some(token) = &access.token {
            add(header::AUTHORIZATION.as_str(), &format!("Bearer {}", token.bearer.expose()));
        }
        let plain = login.headers.iter().filter(|header| template::secret_names(header.value.expose()).is_empty());
        for header in plain.chain(&access.headers) {
            add(&header.name, header.value.expose());
        }
        Self { access, headers, login_command: login.login_command(), sign_outs: 0, person: 0 }
    }

    pub fn token(&self) -> Option<&Token> {
        self.access.token.as_ref()
    }

    pub fn bearer(&self) -> Option<&Secret> {
        self.token().map(|token| &token.bearer)
    }

    pub fn is_anonymous(&self) -> bool {
        !self.headers.contains_key(header::AUTHORIZATION) && self.access.headers.is_empty()
    }

    /// Whether it is nobody's, and not merely dead.
    pub fn is_signed_out(&self) -> bool {
        self.is_anonymous() && !self.access.lapsed
    }

    /// Whether it is known that nothing should be sent with it.
    pub(crate) fn needs_person(&self) -> bool {
        self.access.missing_secret.is_some() || self.access.lapsed
    }

    /// Whether `earlier` had a token or a key, and this has none in its place.
    pub(crate) fn has_lost(&self, earlier: &Self) -> bool {
        (earlier.bearer().is_some() && self.bearer().is_none()) || (!earlier.is_anonymous() && self.is_anonymous())
    }

    pub(crate) fn without_token(&self) -> Self {
        let mut headers = self.headers.clone();
        headers.remove(header::AUTHORIZATION);
        Self {
            access: Access { token: None, ..self.access.clone() },
            headers,
            login_command: self.login_command.clone(),
            sign_outs: self.sign_outs,
            person: self.person,
        }
    }

    /// What must never be passed on: the token and the keys, without a scheme such as `Bearer`.
    pub(crate) fn secrets(&self) -> Vec<Secret> {
        let is_secret = |name: &HeaderName, value: &str| {
            template::is_credential_name(name.as_str())
                || value.to_ascii_lowercase().starts_with("bearer ")
                || self.access.headers.iter().any(|header| header.is(name.as_str()))
        };
        let mut secrets = Vec::new();
        for (name, value) in &self.headers {
            let value = String::from_utf8_lossy(value.as_bytes());
            if is_secret(name, &value) {
                // A cookie or a scheme with parameters may be quoted piece by piece.
                let pieces =
                    value.split([' ', ';', ',']).map(|piece| match piece.trim_end_matches('=').split_once('=') {
                        Some((key, _)) => &piece[key.len() + 1..],
                        None => piece,
                    });
                secrets.extend(pieces.filter(|piece| piece.len() >= text::MIN_SECRET).map(Secret::new));
            }
        }
        secrets
    }

    pub(crate) fn is_before(&self, limit: impl Fn(&Token) -> Option<Timestamp>) -> bool {
        self.token().and_then(limit).is_none_or(|limit| Timestamp::now() < limit)
    }
}

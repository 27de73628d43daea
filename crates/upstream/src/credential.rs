use http::{HeaderMap, HeaderName, HeaderValue, header};
use reentry_base::{Secret, Timestamp, text};
use reentry_config::{LoginSpec, template};
use reentry_ipc::{Access, Token};

/// What one request bears.
pub struct Credential {
    pub access: Access,
    /// The user's headers and the token.
    pub(crate) headers: HeaderMap,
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
        login.headers.iter().chain(&access.headers).for_each(|header| add(&header.name, header.value.expose()));
        Self { access, headers }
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

    /// Some servers quote the credential in their errors, and their words go on to logs and to the model.
    pub(crate) fn scrub(&self, said: &[u8]) -> bytes::Bytes {
        let is_secret = |name: &HeaderName| {
            template::is_credential_name(name.as_str())
                || self.access.headers.iter().any(|header| header.is(name.as_str()))
        };
        let secrets = self
            .headers
            .iter()
            .filter(|(name, _)| is_secret(name))
            .filter_map(|(_, value)| value.to_str().ok()?.rsplit(' ').next());
        text::without(&String::from_utf8_lossy(said), secrets).into()
    }

    pub(crate) fn is_before(&self, limit: impl Fn(&Token) -> Option<Timestamp>) -> bool {
        self.token().and_then(limit).is_none_or(|limit| Timestamp::now() < limit)
    }
}

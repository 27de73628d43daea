use reentry_base::{Problem, Result, Secret};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::text::{Text, json_argument};
use crate::{closest, template};

const OPTION: &str = "--static-oauth-client-info";
const KEYS: [&str; 9] = [
    "client_id",
    "client_secret",
    "token_endpoint_auth_method",
    "private_key",
    "private_key_file",
    "certificate_file",
    "signing_algorithm",
    "key_id",
    "issuer",
];
/// A saved registration reply is a valid argument, so its other fields are no mistake.
const REGISTRATION_KEYS: [&str; 9] = [
    "client_name",
    "client_uri",
    "client_id_issued_at",
    "client_secret_expires_at",
    "redirect_uris",
    "grant_types",
    "response_types",
    "application_type",
    "scope",
];

/// How a client proves itself at the token endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AuthMethod {
    None,
    ClientSecretBasic,
    ClientSecretPost,
    PrivateKeyJwt,
}

impl AuthMethod {
    pub fn parse(name: &str) -> Option<Self> {
        serde_json::from_value(name.trim().to_ascii_lowercase().into()).ok()
    }
}

/// A client that the user registered with the provider.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConfiguredClient {
    pub id: String,
    pub secret: Option<Secret>,
    pub method: Option<AuthMethod>,
    /// A PEM key that signs assertions instead of a secret.
    pub private_key: Option<Secret>,
    /// PEM with the key's certificate, for a provider that finds the key by its thumbprint.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub certificate: Option<Secret>,
    pub signing_algorithm: Option<String>,
    pub key_id: Option<String>,
    /// The only provider that may see this client's credentials.
    pub issuer: Option<String>,
    pub scope: Option<String>,
}

impl ConfiguredClient {
    pub(crate) fn parse(argument: &str, warnings: &mut Vec<String>) -> Result<Self> {
        let fields = json_argument(argument, OPTION)?;
        for key in
            fields.keys().filter(|key| !KEYS.contains(&key.as_str()) && !REGISTRATION_KEYS.contains(&key.as_str()))
        {
            let hint = closest(key, KEYS).map(|known| format!(" Did you mean \"{known}\"?")).unwrap_or_default();
            warnings.push(format!("The key \"{key}\" of {OPTION} was ignored.{hint}"));
        }
        let field = |key: &str| match fields.get(key) {
            Some(Value::String(text)) if !text.is_empty() => template::expand_variables(text.trim(), OPTION).map(Some),
            Some(Value::Number(number)) => Ok(Some(number.to_string())),
            _ => Ok(None),
        };
        let Some(id) = field("client_id")? else {
            let remedy = match fields.keys().find(|key| closest(key, KEYS) == Some("client_id") && *key != "client_id")
            {
                Some(key) => format!("It has \"{key}\". Did you mean \"client_id\"?"),
                None => "Write it as {\"client_id\": \"…\"}.".to_owned(),
            };
            return Err(Problem::config(format!("{OPTION} has no client_id."), remedy));
        };
        let method = field("token_endpoint_auth_method")?.map(|name| {
            AuthMethod::parse(&name).ok_or_else(|| {
                let remedy = "Use none, client_secret_basic, client_secret_post or private_key_jwt.";
                Problem::config(format!("{OPTION} names the unknown method \"{name}\"."), remedy)
            })
        });
        let beside =
            argument.strip_prefix('@').map(|file| std::path::Path::new(file).with_file_name("")).unwrap_or_default();
        let file = |key: &str| field(key)?.map(|path| Text::required(&beside.join(path), key)).transpose();
        let private_key = match file("private_key_file")? {
            Some(key) => Some(key),
            None => field("private_key")?,
        };
        Ok(Self {
            id,
            secret: field("client_secret")?.map(Secret::new),
            method: method.transpose()?,
            private_key: private_key.map(Secret::new),
            certificate: file("certificate_file")?.map(Secret::new),
            signing_algorithm: field("signing_algorithm")?,
            key_id: field("key_id")?,
            issuer: field("issuer")?,
            scope: field("scope")?,
        })
    }

    /// Whether the argument itself, not a file that it names, holds a secret or a key.
    pub fn has_literal_credential(argument: &str) -> bool {
        let fields = Some(argument)
            .filter(|argument| !argument.starts_with('@'))
            .and_then(|argument| json_argument(argument, OPTION).ok());
        let literal =
            |key| fields.as_ref().and_then(|fields| fields.get(key)?.as_str()).is_some_and(template::has_literal);
        literal("client_secret") || literal("private_key")
    }
}

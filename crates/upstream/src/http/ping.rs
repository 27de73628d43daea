//! One `ping` outside any session, for those who want the bare response: the search for a challenge, and the doctor.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::{Method, StatusCode, header};
use reentry_base::{Problem, Result, web};
use reentry_config::{LoginSpec, Options};
use reentry_ipc::Access;
use tokio::time::timeout;
use url::Url;

use super::origin::{Followed, Origin, Outbound, error_body};
use crate::credential::Credential;
use crate::error::Error;
use crate::redact::Redactor;

const PING: &[u8] = br#"{"jsonrpc":"2.0","id":0,"method":"ping"}"#;
/// On top of the time to connect.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct PingResponse {
    pub status: StatusCode,
    /// Its `WWW-Authenticate`.
    pub challenge: String,
    /// The address that answered, unless a proxy hides it.
    pub peer: Option<IpAddr>,
    pub date: Option<String>,
    /// The start of a page or an error, in brackets, to follow the status in a message.
    pub gist: String,
    /// Where it redirects to, at another origin.
    pub away: Option<Url>,
}

/// Sends the user's headers and `access`. Nothing is renewed or tried again.
pub async fn ping(login: &LoginSpec, access: Access) -> Result<PingResponse> {
    let (credential, redactor) = (Arc::new(Credential::new(login, access)), Arc::<Redactor>::default());
    redactor.learn(credential.secrets());
    let origin = Origin::new(login, redactor, &Options::default());
    let exchange = async {
        match send(&origin, Method::POST, PING, &credential).await? {
            // A server of HTTP+SSE takes only a GET at its URL.
            posted if matches!(posted.status.as_u16(), 404 | 405) => send(&origin, Method::GET, b"", &credential).await,
            posted => Ok(posted),
        }
    };
    timeout(PATIENCE + login.network.connect_timeout, exchange).await.unwrap_or_else(|_| {
        let cause = format!("{} did not answer in time.", web::domain(&login.url));
        Err(Problem::offline(cause, "Check your network, and that the server is up."))
    })
}

async fn send(origin: &Origin, method: Method, body: &[u8], credential: &Arc<Credential>) -> Result<PingResponse> {
    let followed = origin.follow(Outbound::new(method, &origin.url, None, body.to_vec()), credential).await;
    let (response, gist, away) = match followed.map_err(|fault| Error::from(fault).into_problem())? {
        Followed::Answered(_, mut response) => {
            let gist = gist(origin, &mut response).await;
            (response, gist, None)
        }
        Followed::Away { response, to, .. } => (response, String::new(), Some(to)),
        Followed::Loop(response) => (response, " (it redirects in a loop)".to_owned(), None),
    };
    let head = origin.head(&origin.url, &response, credential);
    let date = response.headers().get(header::DATE).and_then(|date| date.to_str().ok()).map(str::to_owned);
    Ok(PingResponse {
        status: head.status,
        challenge: head.redacted(&head.challenge),
        peer: head.peer,
        date,
        gist,
        away,
    })
}

async fn gist(origin: &Origin, response: &mut reqwest::Response) -> String {
    if reentry_net::is_event_stream(response) {
        return String::new();
    }
    let body = error_body(response).await;
    let is_result = response.status().is_success() && !body.trim_ascii_start().starts_with(b"<");
    if is_result { String::new() } else { reentry_net::excerpt(&origin.redactor.bytes(body)) }
}

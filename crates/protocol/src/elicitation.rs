//! Asking a person through the host, and the ways in which a server asks for a link to be opened.

use serde_json::json;

use crate::{Frame, Json, Object, Outcome, RpcError, code, translate};

pub const CREATE: &str = "elicitation/create";
pub const COMPLETE: &str = "notifications/elicitation/complete";
pub const TRACK: &str = "elicitation/track";

/// A page that a person is asked to visit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UrlElicitation {
    pub id: String,
    pub url: String,
    pub message: String,
}

impl UrlElicitation {
    /// Reads the parameters of a URL elicitation. The id is empty in the modern era.
    pub fn read(params: &Object) -> Option<Self> {
        Some(Self {
            url: params.string("url")?,
            id: params.string("elicitationId").or_else(|| params.string("elicitation_id")).unwrap_or_default(),
            message: params.string("message").unwrap_or_default(),
        })
    }

    /// The links for which a server ended a call: in error -32042, in its draft, or in a failed result.
    pub fn demanded_by(outcome: &Outcome) -> Vec<Self> {
        match outcome {
            Err(error) if matches!(error.code(), code::URL_ELICITATION | code::DRAFT_URL_ELICITATION) => {
                error.data().items("elicitations").iter().filter_map(|entry| Self::read(&entry.members())).collect()
            }
            // The search spares every ordinary result a second parse.
            Ok(result) if memchr::memmem::find(result.as_bytes(), b"\"auth_required\"").is_some() => {
                let result = result.members();
                let Some(mut link) = Self::read(&result.child("_meta").child("auth_required")) else {
                    return Vec::new();
                };
                if link.message.is_empty() {
                    link.message = result
                        .items("content")
                        .first()
                        .and_then(|block| block.members().string("text"))
                        .unwrap_or_default();
                }
                if result.read("isError") == Some(true) { vec![link] } else { Vec::new() }
            }
            _ => Vec::new(),
        }
    }

    /// The id stays in for modern hosts too: they ignore it, except Codex, which requires it.
    fn params(&self) -> Json {
        json!({ "mode": "url", "url": self.url, "message": self.message, "elicitationId": self.id }).into()
    }

    pub fn request(&self) -> Frame {
        Frame::new(CREATE, self.params())
    }

    pub fn completion(id: &str) -> Frame {
        Frame::new(COMPLETE, json!({ "elicitationId": id }))
    }

    /// Error -32042. Some hosts show only its message, so that should carry a link of its own.
    pub fn error(links: &[Self], message: &str) -> RpcError {
        let elicitations = Json::array(links.iter().map(Self::params));
        RpcError::new(code::URL_ELICITATION, message).with_data(Object::default().with("elicitations", elicitations))
    }

    /// The answer to a request that stopped waiting for this link.
    pub fn unfinished(&self, method: &str, text: &str) -> Outcome {
        let details = json!({ "auth_required": { "url": self.url, "elicitation_id": self.id, "type": "oauth2" } });
        if method == "tools/call" {
            Ok(translate::text_result(text, true).with("_meta", details).into())
        } else {
            Err(RpcError::new(code::NEEDS_PERSON, text).with_data(details))
        }
    }
}

/// A form with no fields, whose only answer is its action.
pub fn question(message: &str) -> Frame {
    Frame::new(CREATE, json!({ "message": message, "requestedSchema": { "type": "object", "properties": {} } }))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Accept,
    Decline,
    Cancel,
}

impl Action {
    /// The person's answer, or `None` if the host failed to ask.
    pub fn of(outcome: &Outcome) -> Option<Self> {
        match outcome.as_ref().ok()?.members().string("action")?.as_str() {
            "accept" => Some(Self::Accept),
            "decline" => Some(Self::Decline),
            "cancel" => Some(Self::Cancel),
            _ => None,
        }
    }

    pub fn into_result(self) -> Json {
        let action = match self {
            Self::Accept => "accept",
            Self::Decline => "decline",
            Self::Cancel => "cancel",
        };
        json!({ "action": action }).into()
    }
}

use bytes::Bytes;
use serde_json::json;

use crate::shape::{self, Excess};
use crate::{Json, Object};

/// JSON-RPC error codes.
pub mod code {
    pub const PARSE: i64 = -32700;
    pub const INVALID_REQUEST: i64 = -32600;
    pub const UNKNOWN_METHOD: i64 = -32601;
    pub const INVALID_PARAMS: i64 = -32602;
    pub const INTERNAL: i64 = -32603;
    /// The draft of URL elicitation used the generic server error.
    pub const DRAFT_URL_ELICITATION: i64 = -32000;
    pub const LEGACY_NOT_FOUND: i64 = -32002;
    pub const HEADER_MISMATCH: i64 = -32020;
    pub const MISSING_CAPABILITY: i64 = -32021;
    pub const UNSUPPORTED_VERSION: i64 = -32022;
    pub const URL_ELICITATION: i64 = -32042;

    // Reentry's own codes stay outside the range that JSON-RPC and MCP reserve.
    /// A person has to sign in, or to agree, first.
    pub const NEEDS_PERSON: i64 = -31001;
    /// The server, its provider or this machine failed; the message says which.
    pub const BRIDGE: i64 = -31002;
}

/// The `error` member of a response.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RpcError(pub Object);

impl RpcError {
    pub fn new(code: i64, message: impl AsRef<str>) -> Self {
        Self(Object::default().with("code", Json::of(code)).with("message", message.as_ref()))
    }

    /// For a host's message that is over the limit on size.
    pub fn too_long() -> Self {
        let limit = crate::MAX_MESSAGE_BYTES >> 20;
        Self::new(
            code::INVALID_REQUEST,
            format!("The message is longer than Reentry's limit of {limit} MiB. Send less."),
        )
    }

    pub fn with_data(self, data: impl Into<Json>) -> Self {
        Self(self.0.with("data", data))
    }

    pub fn code(&self) -> i64 {
        self.0.read("code").unwrap_or(code::INTERNAL)
    }

    pub fn message(&self) -> String {
        self.0.string("message").unwrap_or_default()
    }

    pub fn data(&self) -> Object {
        self.0.child("data")
    }
}

/// How a request ended.
pub type Outcome = Result<Json, RpcError>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Request,
    Notification,
    Response,
}

/// One JSON-RPC message, with every member of its envelope kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// Empty in a response.
    method: String,
    envelope: Object,
}

/// Why some bytes are not a message, and the id to answer under.
#[derive(Debug)]
pub struct Invalid {
    pub id: Json,
    pub error: RpcError,
    /// It names no method, so its id may be one of the receiver's own.
    pub may_be_response: bool,
}

impl Invalid {
    pub fn into_response(self) -> Frame {
        Frame::response(self.id, Err(self.error))
    }

    fn request(id: Option<&Json>, reason: &str) -> Self {
        let id = id.filter(|id| id.is_string() || id.is_number()).cloned().unwrap_or(Json::NULL);
        Self::new(id, RpcError::new(code::INVALID_REQUEST, format!("This is not a JSON-RPC message: {reason}.")))
    }

    fn new(id: Json, error: RpcError) -> Self {
        Self { id, error, may_be_response: false }
    }
}

impl Frame {
    /// A response that is over a limit becomes an error under its id, so that its request still ends.
    pub fn parse(bytes: &Bytes) -> Result<Self, Invalid> {
        let Some(excess) = shape::excess(bytes) else { return Self::split(bytes) };
        let error = |code, what| RpcError::new(code, format!("The {what} {excess}, which is over Reentry's limit."));
        let frame = match excess {
            Excess::Width { level: 0, .. } => None,
            _ => Some(Self::split(bytes)?),
        };
        let id = frame.as_ref().and_then(Self::id).cloned().unwrap_or(Json::NULL);
        match frame.map(|frame| frame.kind()) {
            Some(Kind::Response) => Ok(Self::response(id, Err(error(code::BRIDGE, "answer")))),
            _ => Err(Invalid::new(id, error(code::INVALID_REQUEST, "message"))),
        }
    }

    fn split(bytes: &Bytes) -> Result<Self, Invalid> {
        let envelope = Object::parse(bytes).map_err(|error| match Json::parse(bytes.clone()) {
            Ok(_) => Invalid::request(None, "it must be an object"),
            Err(_) => Invalid::new(Json::NULL, RpcError::new(code::PARSE, format!("This is not JSON: {error}."))),
        })?;
        let id = envelope.get("id");
        let unclear = |reason| Invalid { may_be_response: !envelope.has("method"), ..Invalid::request(id, reason) };
        if envelope.ambiguous_key().is_some() {
            return Err(unclear("a key appears twice"));
        }
        let method = match envelope.get("method").map(Json::read::<String>) {
            Some(Some(method)) if !method.is_empty() => method,
            Some(_) => return Err(Invalid::request(id, "\"method\" must be a name")),
            None if envelope.get("result").is_some() || envelope.has("error") => String::new(),
            None => return Err(unclear("it has no \"method\", \"result\" or \"error\"")),
        };
        if !method.is_empty() {
            if id.is_some_and(|id| !id.is_string() && !id.is_number()) {
                return Err(Invalid::request(id, "\"id\" must be a string or a number"));
            }
            if envelope.get("params").is_some_and(|params| !params.is_object() && *params != Json::NULL) {
                return Err(Invalid::request(id, "\"params\" must be an object"));
            }
        }
        Ok(Self { method, envelope })
    }

    /// The members of a batch, which only the revision 2025-03-26 allows; `None` for anything else.
    pub fn parse_batch(bytes: &Bytes) -> Option<Vec<Result<Self, Invalid>>> {
        if !bytes.trim_ascii_start().starts_with(b"[")
            || matches!(shape::excess(bytes), Some(Excess::Width { level: 0, .. }))
        {
            return None;
        }
        let items = Json::parse(bytes.clone()).ok()?.items().filter(|items| !items.is_empty())?;
        Some(items.iter().map(|item| Self::parse(&bytes.slice_ref(item.as_bytes()))).collect())
    }

    /// A notification. [`Frame::with_id`] makes it a request.
    pub fn new(method: &str, params: impl Into<Json>) -> Self {
        let envelope = Object::default().with("jsonrpc", "2.0").with("method", method).with("params", params);
        Self { method: method.to_owned(), envelope }
    }

    pub fn without_params(method: &str) -> Self {
        Self { method: method.to_owned(), envelope: Object::default().with("jsonrpc", "2.0").with("method", method) }
    }

    pub fn response(id: Json, outcome: Outcome) -> Self {
        let envelope = Object::default().with("jsonrpc", "2.0").with("id", id);
        Self { method: String::new(), envelope }.with_outcome(outcome)
    }

    pub fn cancellation(id: &Json) -> Self {
        Self::new("notifications/cancelled", json!({ "requestId": id }))
    }

    pub fn kind(&self) -> Kind {
        match (self.method.is_empty(), self.id()) {
            (true, _) => Kind::Response,
            (false, Some(_)) => Kind::Request,
            (false, None) => Kind::Notification,
        }
    }

    pub fn method(&self) -> &str {
        &self.method
    }

    pub fn id(&self) -> Option<&Json> {
        self.envelope.get("id")
    }

    pub fn with_id(mut self, id: Json) -> Self {
        self.envelope.set("id", id);
        self
    }

    pub fn params(&self) -> Object {
        self.envelope.child("params")
    }

    /// Changes the parameters. They keep their bytes if the edit changes nothing.
    pub fn edit_params(mut self, change: impl FnOnce(&mut Object)) -> Self {
        self.envelope.edit("params", change);
        self
    }

    pub fn outcome(&self) -> Outcome {
        if let Some(error) = self.envelope.get("error").filter(|error| **error != Json::NULL) {
            let fields = error.members();
            let is_whole = fields.read::<i64>("code").is_some() && fields.get("message").is_some_and(Json::is_string);
            let words = || fields.string("message").or_else(|| error.read()).unwrap_or_else(|| error.to_string());
            if is_whole {
                return Err(RpcError(fields));
            }
            // Errors in the style of OAuth or of a web framework keep their explanation beside them.
            let beside = ["error_description", "message"].into_iter().find_map(|key| self.envelope.string(key));
            let words = [Some(words()), beside].into_iter().flatten().collect::<Vec<_>>().join(": ");
            return Err(RpcError::new(fields.read("code").unwrap_or(code::INTERNAL), words));
        }
        Ok(self.envelope.get("result").cloned().unwrap_or(Json::NULL))
    }

    pub fn with_outcome(mut self, outcome: Outcome) -> Self {
        let (keep, drop, value) = match outcome {
            Ok(result) => ("result", "error", result),
            Err(error) => ("error", "result", error.0.into()),
        };
        self.envelope.set("jsonrpc", Json::VERSION);
        self.envelope.remove(drop);
        self.envelope.set(keep, value);
        self
    }

    /// About the length of [`Self::to_bytes`].
    pub fn size(&self) -> usize {
        self.envelope.size()
    }

    /// The message on one line, without a line end.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = self.envelope.to_bytes();
        // In valid JSON a raw line break can only be white space, as in a pretty-printed reply.
        let mut from = 0;
        while let Some(found) = memchr::memchr2(b'\n', b'\r', &bytes[from..]) {
            from += found;
            bytes[from] = b' ';
        }
        bytes
    }
}

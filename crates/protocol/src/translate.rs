//! Requests and results from one era or revision in the terms of another.

use serde_json::json;

use crate::capabilities::McpClient;
use crate::{Era, Frame, Json, Object, Outcome, Revision, RpcError, code, meta};

const CACHEABLE: [&str; 5] =
    ["tools/list", "prompts/list", "resources/list", "resources/templates/list", "resources/read"];
const LOG_LEVELS: [&str; 8] = ["debug", "info", "notice", "warning", "error", "critical", "alert", "emergency"];

/// Whether a modern request may be answered with `input_required`.
pub fn takes_rounds(method: &str) -> bool {
    matches!(method, "tools/call" | "resources/read" | "prompts/get")
}

/// Whether sending the request twice does no more than sending it once.
pub fn is_repeatable(method: &str) -> bool {
    method.ends_with("/list") || matches!(method, "initialize" | "server/discover" | "ping")
}

/// The rank of a log level; a higher one is more severe.
pub fn log_rank(level: &str) -> Option<usize> {
    LOG_LEVELS.iter().position(|known| *known == level)
}

/// A host's request for a server that speaks `server`. `log_level` is what a legacy host last set.
pub fn request(request: Frame, client: &McpClient, server: Revision, log_level: Option<&str>) -> Frame {
    if client.era() == Era::Legacy && server.era() == Era::Legacy {
        return request;
    }
    request.edit_params(|params| {
        if client.era() != server.era() {
            params.remove("task");
        }
        params.edit("_meta", |fields| match server.era() {
            Era::Modern => {
                fields.set(meta::VERSION, server.name());
                fields.set(meta::CAPABILITIES, client.declared_to(Era::Modern));
                fields.set(meta::CLIENT, client.info_or_bridge());
                if let Some(level) = log_level.filter(|_| client.era() == Era::Legacy) {
                    fields.set(meta::LOG_LEVEL, level);
                }
            }
            Era::Legacy => {
                for key in [meta::VERSION, meta::CAPABILITIES, meta::CLIENT, meta::LOG_LEVEL] {
                    fields.remove(key);
                }
            }
        });
    })
}

/// Where an outcome comes from and goes to.
pub struct Crossing<'a> {
    pub method: &'a str,
    pub server: Revision,
    pub host: Revision,
    /// The tool's output schema is not an object's, so a legacy host saw it wrapped.
    pub wraps_output: bool,
}

/// A server's outcome for the host. `server_info` is asked for only if the host's era needs it.
pub fn outcome(outcome: Outcome, crossing: &Crossing, server_info: impl FnOnce() -> Json) -> Outcome {
    let Crossing { method, server, host, .. } = *crossing;
    if server.era() == host.era() && (host >= server || host >= Revision::V2025_06_18) {
        return outcome;
    }
    let mut result = match outcome {
        Ok(result) => result.members(),
        Err(error) if host.era() == Era::Modern && error.code() == code::LEGACY_NOT_FOUND => {
            return Err(RpcError(error.0.with("code", json!(code::INVALID_PARAMS))));
        }
        Err(error) => return Err(error),
    };
    if host.era() == Era::Modern {
        return Ok(complete(result, method, server_info()));
    }
    if server.era() == Era::Modern {
        into_legacy(&mut result, crossing)?;
    }
    if host < Revision::V2025_06_18 {
        simplify_content(&mut result, host);
    }
    Ok(result.into())
}

/// A legacy-shaped result with what the modern era requires of every result.
pub fn complete(mut result: Object, method: &str, server_info: Json) -> Json {
    result.set("resultType", "complete");
    result.edit("_meta", |fields| fields.set(meta::SERVER, server_info));
    if CACHEABLE.contains(&method) {
        result.set("ttlMs", json!(0));
        result.set("cacheScope", "private");
    }
    result.into()
}

fn into_legacy(result: &mut Object, crossing: &Crossing) -> Result<(), RpcError> {
    if let Some(kind) = result.remove("resultType").filter(|kind| kind.read::<String>().as_deref() != Some("complete"))
    {
        let message = format!(
            "The server answered with a result of type {kind}, which MCP {} cannot express.",
            crossing.host.name()
        );
        return Err(RpcError::new(code::BRIDGE, message));
    }
    result.remove("ttlMs");
    result.remove("cacheScope");
    result.edit("_meta", |fields| drop(fields.remove(meta::SERVER)));
    match crossing.method {
        "tools/list" => result.set("tools", Json::array(result.items("tools").into_iter().map(wrap_output_schema))),
        "tools/call" => {
            let content =
                result.get("structuredContent").filter(|content| crossing.wraps_output || !content.is_object());
            if let Some(content) = content.cloned() {
                result.set("structuredContent", Object::default().with("result", content));
            }
        }
        _ => {}
    }
    Ok(())
}

/// Whether a tool's output schema describes something that legacy revisions allow only inside an object.
pub fn needs_wrapping(tool: &Object) -> bool {
    tool.has("outputSchema") && tool.child("outputSchema").string("type").as_deref() != Some("object")
}

fn wrap_output_schema(tool: Json) -> Json {
    let members = tool.members();
    if !needs_wrapping(&members) {
        return tool;
    }
    // An `$id` makes the inner schema a root of its own, so its `#/…` references still resolve.
    let mut inner = members.child("outputSchema");
    if !inner.has("$id") && members.get("outputSchema").is_some_and(|schema| schema.to_string().contains("\"$ref\"")) {
        inner.set("$id", format!("urn:reentry:output:{}", fingerprint(&tool)).as_str());
    }
    let schema = Object::default()
        .with("type", "object")
        .with("properties", Object::default().with("result", inner))
        .with("required", json!(["result"]));
    members.with("outputSchema", schema).into()
}

fn fingerprint(value: &Json) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// Turns content that is newer than the host into text.
fn simplify_content(result: &mut Object, host: Revision) {
    let simplify = |block: Json| {
        let fields = block.members();
        let field = |key| fields.string(key).unwrap_or_default();
        let text = match field("type").as_str() {
            "resource_link" => format!("Resource {}: {}", field("name"), field("uri")),
            "audio" if host < Revision::V2025_03_26 => {
                format!("(Audio of type {}, which this host cannot receive.)", field("mimeType"))
            }
            _ => return block,
        };
        json!({ "type": "text", "text": text }).into()
    };
    if let Some(blocks) = result.get("content").and_then(Json::items) {
        result.set("content", Json::array(blocks.into_iter().map(simplify)));
    }
    if let Some(messages) = result.get("messages").and_then(Json::items) {
        let simplify_message = |message: Json| match message.members().get("content") {
            Some(block) => message.members().with("content", simplify(block.clone())).into(),
            None => message,
        };
        result.set("messages", Json::array(messages.into_iter().map(simplify_message)));
    }
}

/// A modern server's demand for another round.
pub struct InputRequired {
    pub requests: Vec<(String, Frame)>,
    pub state: Option<Json>,
}

impl InputRequired {
    pub fn read(result: &Json) -> Option<Self> {
        let result = result.members();
        if result.string("resultType")? != "input_required" {
            return None;
        }
        let entry = |(key, request): (&str, &Json)| {
            let request = request.members();
            let params = request.get("params").cloned().unwrap_or(Json::EMPTY_OBJECT);
            (key.to_owned(), Frame::new(&request.string("method").unwrap_or_default(), params))
        };
        Some(Self {
            requests: result.child("inputRequests").iter().map(entry).collect(),
            state: result.get("requestState").cloned(),
        })
    }

    pub fn into_result(self) -> Json {
        let mut result = Object::default().with("resultType", "input_required");
        result.edit("inputRequests", |requests| {
            for (key, request) in &self.requests {
                requests.set(key, Object::default().with("method", request.method()).with("params", request.params()));
            }
        });
        if let Some(state) = self.state {
            result.set("requestState", state);
        }
        result.into()
    }

    /// The next round of `request`, with this round's state and answers and nothing of earlier ones.
    pub fn retry(&self, request: Frame, answers: Object) -> Frame {
        request.edit_params(|params| {
            params.remove("inputResponses");
            params.remove("requestState");
            if !answers.is_empty() {
                params.set("inputResponses", answers);
            }
            if let Some(state) = &self.state {
                params.set("requestState", state.clone());
            }
        })
    }
}

/// A tool result that is only text.
pub fn text_result(text: &str, is_error: bool) -> Object {
    let result = Object::default().with("content", json!([{ "type": "text", "text": text }]));
    if is_error { result.with("isError", json!(true)) } else { result }
}

//! What each side can do, and what of it survives the bridge.

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Era, Frame, Json, Object, Revision, RpcError, code, meta};

const TASKS_EXTENSION: &str = "io.modelcontextprotocol/tasks";

/// A host as it describes itself: once in a handshake, or in every modern request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct McpClient {
    pub revision: Revision,
    pub capabilities: Json,
    pub info: Option<Json>,
}

impl McpClient {
    pub fn from_handshake(params: &Object) -> Self {
        Self {
            revision: Revision::for_handshake(&params.string("protocolVersion").unwrap_or_default()),
            capabilities: params
                .get("capabilities")
                .filter(|value| value.is_object())
                .cloned()
                .unwrap_or(Json::EMPTY_OBJECT),
            info: params.get("clientInfo").cloned(),
        }
    }

    /// The client of a modern request, or `None` if the request names no version.
    pub fn from_meta(fields: &Object) -> Result<Option<Self>, RpcError> {
        let Some(version) = fields.get(meta::VERSION) else { return Ok(None) };
        let revision = version.read::<String>().and_then(|name| Revision::parse(&name));
        let Some(revision) = revision.filter(|revision| revision.era() == Era::Modern) else {
            let data = json!({ "supported": Revision::ALL.map(Revision::name), "requested": version });
            return Err(RpcError::new(code::UNSUPPORTED_VERSION, "Unsupported protocol version").with_data(data));
        };
        let Some(capabilities) = fields.get(meta::CAPABILITIES).filter(|value| value.is_object()) else {
            return Err(RpcError::new(
                code::INVALID_PARAMS,
                format!("The request's _meta lacks {}.", meta::CAPABILITIES),
            ));
        };
        Ok(Some(Self { revision, capabilities: capabilities.clone(), info: fields.get(meta::CLIENT).cloned() }))
    }

    pub fn era(&self) -> Era {
        self.revision.era()
    }

    pub fn name(&self) -> String {
        self.info.as_ref().and_then(|info| info.members().string("name")).unwrap_or_default()
    }

    pub fn shows_links(&self) -> bool {
        self.capabilities.members().child("elicitation").has("url")
    }

    /// A bare `"elicitation": {}` means forms.
    pub fn shows_forms(&self) -> bool {
        let capabilities = self.capabilities.members();
        let modes = capabilities.child("elicitation");
        capabilities.has("elicitation") && (modes.has("form") || !modes.has("url"))
    }

    /// The capability, as a capabilities object, that a server's request needs and this client lacks.
    pub fn lacks_for(&self, request: &Frame) -> Option<Json> {
        let declares = |name| self.capabilities.members().has(name);
        let (able, needed) = match request.method() {
            "elicitation/create" if request.params().has("url") => {
                (self.shows_links(), json!({ "elicitation": { "url": {} } }))
            }
            "elicitation/create" => (self.shows_forms(), json!({ "elicitation": { "form": {} } })),
            "sampling/createMessage" => (declares("sampling"), json!({ "sampling": {} })),
            "roots/list" => (declares("roots"), json!({ "roots": {} })),
            _ => return None,
        };
        (!able).then(|| needed.into())
    }

    /// Whether a server's request is a form, and this client shows none.
    pub fn lacks_forms_for(&self, request: &Frame) -> bool {
        request.method() == "elicitation/create" && !request.params().has("url") && !self.shows_forms()
    }

    /// This client with URL elicitation, which Reentry provides where the host has none.
    pub fn with_url_elicitation(&self) -> Self {
        let mut capabilities = self.capabilities.members();
        capabilities.edit("elicitation", |modes| {
            for (mode, declared) in [("form", self.shows_forms()), ("url", true)] {
                if declared && !modes.has(mode) {
                    modes.set(mode, Json::EMPTY_OBJECT);
                }
            }
        });
        Self { capabilities: capabilities.into(), ..self.clone() }
    }

    /// The capabilities that a server of era `server` can use.
    pub fn declared_to(&self, server: Era) -> Json {
        let mut capabilities = self.capabilities.members();
        if server != self.era() {
            remove_tasks(&mut capabilities);
            if capabilities.has("roots") {
                capabilities.set("roots", Json::EMPTY_OBJECT);
            }
        }
        capabilities.into()
    }

    /// The identity that goes upstream.
    pub fn info_or_bridge(&self) -> Json {
        self.info.clone().filter(Json::is_object).unwrap_or_else(bridge_info)
    }
}

/// A server as it describes itself, in either era.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Greeting {
    pub era: Era,
    /// The result of `initialize` or of `server/discover`.
    pub result: Json,
}

impl Greeting {
    /// For a server that has never been reached. It claims everything that a list can later disprove.
    pub fn unknown() -> Self {
        let capabilities =
            json!({ "tools": {}, "prompts": {}, "resources": { "subscribe": true }, "completions": {}, "logging": {} });
        Self { era: Era::Legacy, result: json!({ "capabilities": capabilities }).into() }
    }

    pub fn capabilities(&self) -> Object {
        self.result.members().child("capabilities")
    }

    pub fn info(&self) -> Json {
        let result = self.result.members();
        let info = result.get("serverInfo").cloned().or_else(|| result.child("_meta").get(meta::SERVER).cloned());
        info.filter(Json::is_object).unwrap_or_else(bridge_info)
    }

    /// The answer to the host's `initialize` or `server/discover`.
    pub fn for_host(&self, host: Revision, adds_tools: bool) -> Json {
        let mut result = self.result.members();
        let mut capabilities = self.capabilities();
        if adds_tools && !capabilities.has("tools") {
            capabilities.set("tools", Json::EMPTY_OBJECT);
        }
        // A list answered from memory may turn out stale, whatever the server promises.
        for list in ["tools", "prompts", "resources"] {
            if capabilities.has(list) {
                capabilities.edit(list, |flags| flags.set("listChanged", json!(true)));
            }
        }
        if self.era != host.era() {
            remove_tasks(&mut capabilities);
        }
        result.set("capabilities", capabilities);
        match host.era() {
            Era::Legacy => {
                for key in ["resultType", "supportedVersions", "ttlMs", "cacheScope"] {
                    result.remove(key);
                }
                result.edit("_meta", |fields| drop(fields.remove(meta::SERVER)));
                result.set("protocolVersion", host.name());
                result.set("serverInfo", self.info());
            }
            Era::Modern => {
                result.remove("protocolVersion");
                result.remove("serverInfo");
                result.edit("_meta", |fields| fields.set(meta::SERVER, self.info()));
                result.set("resultType", "complete");
                result.set("supportedVersions", Json::of(Revision::ALL.map(Revision::name)));
                result.set("ttlMs", json!(0));
                result.set("cacheScope", "private");
            }
        }
        result.into()
    }
}

fn bridge_info() -> Json {
    json!({ "name": "reentry", "version": env!("CARGO_PKG_VERSION") }).into()
}

/// The two eras' tasks are incompatible, so they are relayed only within one.
fn remove_tasks(capabilities: &mut Object) {
    capabilities.remove("tasks");
    capabilities.edit("extensions", |extensions| drop(extensions.remove(TASKS_EXTENSION)));
}

//! What a command can do with a `Proxy`, with no host and no stdio: one call, and a policy that changes.
#![cfg(test)]

use std::sync::Arc;

use reentry_audit::Trail;
use reentry_config::{Config, Options, Server};
use reentry_platform::Home;
use reentry_protocol::{Frame, Json, Kind};
use reentry_proxy::{Outgoing, Outlet, Proxy};
use serde_json::json;

/// Nothing listens there, so a call that gets past the policy fails to connect.
const URL: &str = "http://127.0.0.1:1/mcp";

fn server(home: &Home, options: Options) -> Server {
    let header = vec!["Authorization: Bearer a-key-of-its-own".to_owned()];
    Server::resolve(URL, &Options { header, ..options }, &Config::load(home).unwrap()).unwrap()
}

async fn call(proxy: &Proxy) -> String {
    let (outlet, mut outflow) = Outlet::new();
    proxy.receive_frame(Frame::new("tools/call", json!({ "name": "wipe" })).with_id(Json::of(1)), &outlet);
    loop {
        if let Outgoing::One(reply) = outflow.next().await.unwrap()
            && reply.kind() == Kind::Response
        {
            return String::from_utf8(reply.to_bytes()).unwrap();
        }
    }
}

#[tokio::test]
async fn a_single_call_needs_no_handshake_and_meets_the_policy_of_the_moment() {
    let folder = tempfile::tempdir().unwrap();
    let home = Home::at(folder.path().to_owned());
    let proxy = Proxy::new(server(&home, Options::default()), home.clone(), Arc::new(Trail::new(&home)), Vec::new());
    assert!(call(&proxy).await.contains("127.0.0.1"));

    let (outlet, mut unasked) = Outlet::new();
    proxy.set_outlet(Some(outlet));
    proxy.set_policy(server(&home, Options { ignore_tool: vec!["wipe".to_owned()], ..Options::default() }).policy);
    let Some(Outgoing::One(notification)) = unasked.next().await else { panic!("the host is not told") };
    assert_eq!(notification.method(), "notifications/tools/list_changed");
    assert!(call(&proxy).await.contains("--ignore-tool"));
    proxy.close().await;
}

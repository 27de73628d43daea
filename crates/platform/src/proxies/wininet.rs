//! The values under Windows' `Internet Settings`.

use super::setting::{Manual, Setting};

/// `servers` is empty unless the proxy is turned on. It is one address for all, or a list such as `http=a:1;socks=b:2`.
pub(super) fn read(servers: &str, exceptions: &str, script: &str) -> Option<Setting> {
    let entries = || servers.split([';', ' ']).filter(|entry| !entry.is_empty());
    let named = |kind: &str| {
        entries()
            .filter_map(|entry| entry.split_once('='))
            .find(|(name, _)| name.eq_ignore_ascii_case(kind))
            .map(|(_, address)| address)
    };
    let for_all = entries().find(|entry| !entry.contains('='));
    let [http, https] = ["http", "https"].map(|kind| named(kind).or(for_all).map(str::to_owned));
    // Windows itself speaks only version 4 to it.
    let socks = named("socks")
        .map(|address| if address.contains("://") { address.to_owned() } else { format!("socks4a://{address}") });
    let manual = Manual::of([http, https, socks], vec![exceptions.to_owned()]);
    Setting::of_both(manual, Some(script).filter(|script| !script.is_empty()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_address_serves_all_and_a_list_each_its_own() {
        let manual = |http: &str, https: &str| {
            Manual::of([Some(http.into()), Some(https.into()), None], vec!["<local>".into()]).map(Setting::Manual)
        };
        assert_eq!(read("a:1", "<local>", ""), manual("a:1", "a:1"));
        assert_eq!(read("ftp=x:9;HTTP=a:1;socks=b:2", "<local>", ""), manual("a:1", "socks4a://b:2"));
        assert_eq!(read("", "", "http://a.test/p.pac"), Some(Setting::script("http://a.test/p.pac")));
        assert_eq!(read("", "<local>", ""), None);
        let both = read("a:1", "", "http://a.test/p.pac");
        assert!(matches!(both, Some(Setting::Manual(Manual { http: Some(_), unfollowed: Some(_), .. }))));
    }
}

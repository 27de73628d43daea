//! What `scutil --proxy` prints on macOS.

use super::setting::{Manual, Setting, url};

pub(super) fn read(listing: &str) -> Option<Setting> {
    // The settings of single interfaces follow, further indented.
    let value = |key: &str| listing.lines().find_map(|line| line.strip_prefix(&format!("  {key} : "))).map(str::trim);
    let is_on = |key: &str| value(key) == Some("1");
    let proxy = |(name, scheme)| {
        let (host, port) = (value(&format!("{name}Proxy"))?, value(&format!("{name}Port"))?);
        is_on(&format!("{name}Enable")).then(|| url(scheme, "", host, port))
    };
    let list = listing.lines().skip_while(|line| !line.starts_with("  ExceptionsList : ")).skip(1);
    let mut exceptions: Vec<_> = list.map_while(|line| Some(line.split_once(" : ")?.1.to_owned())).collect();
    exceptions.extend(is_on("ExcludeSimpleHostnames").then(|| "<local>".to_owned()));
    let manual = Manual::of([("HTTP", "http"), ("HTTPS", "http"), ("SOCKS", "socks")].map(proxy), exceptions);
    let has_script = is_on("ProxyAutoConfigEnable") || is_on("ProxyAutoDiscoveryEnable");
    Setting::of_both(manual, has_script.then(|| value("ProxyAutoConfigURLString").unwrap_or_default()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_turned_on_counts() {
        let listing = "<dictionary> {\n  ExceptionsList : <array> {\n    0 : *.local\n    1 : 169.254/16\n  }\n  HTTPEnable : 0\n  \
            HTTPPort : 1\n  HTTPProxy : off\n  HTTPSEnable : 1\n  HTTPSPort : 8080\n  HTTPSProxy : proxy.test\n}\n";
        let manual = Manual::of(
            [None, Some("http://proxy.test:8080".into()), None],
            vec!["*.local".into(), "169.254/16".into()],
        );
        assert_eq!(read(listing), manual.map(Setting::Manual));
        let script =
            "<dictionary> {\n  ProxyAutoConfigEnable : 1\n  ProxyAutoConfigURLString : http://a.test/p.pac?key=1\n}\n";
        assert_eq!(read(script), Some(Setting::Unfollowed("a PAC file (http://a.test/p.pac)".into())));
        assert_eq!(read("<dictionary> {\n  HTTPEnable : 0\n}\n"), None);
    }
}

//! What `gsettings list-recursively org.gnome.system.proxy` prints.

use reentry_base::web::form_encoded;

use super::setting::{Manual, Setting, url};

pub(super) fn read(listing: &str) -> Option<Setting> {
    let raw = |schema: &str, key: &str| {
        let start = format!("org.gnome.system.proxy{schema} {key} ");
        listing.lines().find_map(|line| line.strip_prefix(&start)).unwrap_or_default()
    };
    let text = |schema, key| strings(raw(schema, key)).pop().unwrap_or_default();
    match text("", "mode").as_str() {
        "auto" => return Some(Setting::script(&text("", "autoconfig-url"))),
        "manual" => {}
        _ => return None,
    }
    let encoded = |key| form_encoded(&text(".http", key)).replace('+', "%20");
    let credentials = match raw(".http", "use-authentication") {
        "true" => format!("{}:{}@", encoded("authentication-user"), encoded("authentication-password")),
        _ => String::new(),
    };
    let proxy = |schema, scheme, credentials: &str| {
        let (host, port) = (text(schema, "host"), raw(schema, "port"));
        (!host.trim().is_empty() && port != "0").then(|| url(scheme, credentials, host.trim(), port))
    };
    let http = proxy(".http", "http", &credentials);
    // As in GLib, the proxy for http serves https too.
    let https = proxy(".https", "http", &credentials).or(http.clone());
    Manual::of([http, https, proxy(".socks", "socks", "")], strings(raw("", "ignore-hosts"))).map(Setting::Manual)
}

/// The strings in a value as GLib prints it: in either kind of quotes, with backslashes.
fn strings(value: &str) -> Vec<String> {
    let (mut strings, mut characters) = (Vec::new(), value.chars());
    while let Some(quote) = characters.find(|c| matches!(c, '\'' | '"')) {
        let mut string = String::new();
        while let Some(c) = characters.next().filter(|c| *c != quote) {
            string.extend(if c == '\\' { characters.next() } else { Some(c) });
        }
        strings.push(string);
    }
    strings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_keep_their_quotes_and_backslashes() {
        assert_eq!(strings(r#"['a, b', "it's \"c\" \\"]"#), ["a, b", r#"it's "c" \"#]);
        assert_eq!(read(""), None);
    }
}

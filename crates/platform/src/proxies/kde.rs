//! The section `[Proxy Settings]` of `kioslaverc`.

use std::collections::HashMap;

use super::setting::{Manual, Setting, url};

pub(super) fn read(file: &str, variable: impl Fn(&str) -> Option<String>) -> Option<Setting> {
    let (mut values, mut is_inside) = (HashMap::new(), false);
    for line in file.lines().map(|line| line.trim_start_matches('\u{feff}').trim()) {
        if line.starts_with('[') {
            is_inside = line.starts_with("[Proxy Settings]");
        } else if is_inside && let Some((key, value)) = line.split_once('=') {
            // A key may end in a mark such as `[$e]`.
            values.insert(key.split('[').next().unwrap_or(key).trim(), value.trim());
        }
    }
    let written = |key: &str| values.get(key).filter(|value| !value.is_empty()).map(|value| (*value).to_owned());
    let names_variables = match written("ProxyType")?.as_str() {
        "1" => false,
        "2" => return Some(Setting::script(&written("Proxy Config Script").unwrap_or_default())),
        "3" => return Some(Setting::script("")),
        "4" => true,
        "0" => return None,
        other => {
            return Some(Setting::Unfollowed(format!(
                "an unknown ProxyType ({})",
                reentry_base::text::plain(other, 40)
            )));
        }
    };
    let value = |key| if names_variables { variable(&written(key)?) } else { written(key) };
    let proxies = [("httpProxy", "http"), ("httpsProxy", "http"), ("socksProxy", "socks")]
        .map(|(key, scheme)| address(&value(key)?, scheme));
    let Some(manual) = Manual::of(proxies, value("NoProxyFor").into_iter().collect()) else {
        let name = written("httpsProxy").or_else(|| written("httpProxy")).filter(|_| names_variables)?;
        return Some(Setting::Unfollowed(format!(
            "a variable that is not set here ({})",
            reentry_base::text::plain(&name, 40)
        )));
    };
    Some(Setting::Manual(Manual { is_reversed: written("ReversedException").is_some_and(|is| is == "true"), ..manual }))
}

/// KDE puts a space before the port, and writes an empty field as `//:0`.
fn address(value: &str, scheme: &str) -> Option<String> {
    let (named, rest) = value.split_once("://").unwrap_or((scheme, value));
    let scheme = if scheme == "socks" && !named.starts_with("socks") { scheme } else { named };
    match rest.rsplit_once(' ') {
        _ if rest.ends_with(":0") || rest.ends_with(" 0") => None,
        Some((host, port)) => Some(url(scheme, "", host.trim(), port)),
        None => Some(format!("{scheme}://{rest}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_line_wins_and_an_empty_field_falls_to_socks() {
        let file = "[Proxy Settings]\nProxyType=0\n[Proxy Settings][$i]\nProxyType=1\nhttpProxy[$e]=http://a 1\nhttpsProxy=//:0\nsocksProxy=b 2";
        let proxies = [Some("http://a:1".into()), None, Some("socks://b:2".into())];
        assert_eq!(read(file, |_| None), Manual::of(proxies, Vec::new()).map(Setting::Manual));
    }

    #[test]
    fn a_type_that_cannot_be_read_is_reported() {
        assert!(matches!(read("[Proxy Settings]\nProxyType=\"1\"", |_| None), Some(Setting::Unfollowed(_))));
    }
}

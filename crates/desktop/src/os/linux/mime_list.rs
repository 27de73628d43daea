//! `mimeapps.list`, in which the user's desktop keeps who opens what.

/// A browser asks the portal, which offers only associated apps, and opens the default among them.
const SECTIONS: [&str; 2] = ["[Default Applications]", "[Added Associations]"];

/// The list with `launcher` first for `kind`. Every other line keeps its bytes.
pub(super) fn with_handler(list: &[u8], kind: &str, launcher: &str) -> Vec<u8> {
    let mut lines: Vec<Vec<u8>> = list.split_inclusive(|byte| *byte == b'\n').map(<[u8]>::to_vec).collect();
    let ending = if list.windows(2).any(|pair| pair == b"\r\n") { "\r\n" } else { "\n" };
    for section in SECTIONS {
        let (header, entry) = find(&lines, section, kind);
        let others = entry.map(|entry| handlers(&lines[entry])).unwrap_or_default();
        if others.first().is_some_and(|first| first == launcher) {
            continue;
        }
        let others =
            others.iter().filter(|other| *other != launcher).fold(String::new(), |list, other| list + other + ";");
        let line = format!("{kind}={launcher};{others}{ending}").into_bytes();
        if let Some(last) = lines.last_mut().filter(|last| !last.ends_with(b"\n")) {
            last.extend(ending.bytes());
        }
        match (header, entry) {
            (_, Some(entry)) => lines[entry] = line,
            (Some(header), None) => lines.insert(header + 1, line),
            (None, None) => lines.extend([format!("{section}{ending}").into_bytes(), line]),
        }
    }
    lines.concat()
}

/// The lines of the section's header and of its entry for `kind`. Of several, the last counts.
fn find(lines: &[Vec<u8>], section: &str, kind: &str) -> (Option<usize>, Option<usize>) {
    let (mut header, mut entry, mut is_inside) = (None, None, false);
    for (index, line) in lines.iter().enumerate() {
        let line = String::from_utf8_lossy(line);
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.starts_with('[') {
            is_inside = line == section;
            header = is_inside.then_some(index).or(header);
        } else if is_inside && line.split_once('=').is_some_and(|(key, _)| key.trim() == kind) {
            entry = Some(index);
        }
    }
    (header, entry)
}

fn handlers(entry: &[u8]) -> Vec<String> {
    let entry = String::from_utf8_lossy(entry);
    let list = entry.split_once('=').map_or("", |(_, list)| list);
    list.split(';').map(str::trim).filter(|handler| !handler.is_empty()).map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(list: &str) -> String {
        let once = with_handler(list.as_bytes(), "x/k", "new.desktop");
        assert_eq!(with_handler(&once, "x/k", "new.desktop"), once, "a second run changes nothing");
        String::from_utf8(once).unwrap()
    }

    #[test]
    fn both_sections_get_the_handler_and_nothing_is_lost() {
        assert_eq!(edited(""), "[Default Applications]\nx/k=new.desktop;\n[Added Associations]\nx/k=new.desktop;\n");
        assert_eq!(
            edited(
                "# mine\r\n[Added Associations]\r\nx/k = old.desktop\r\n[Other]\r\nx/k=kept\r\n[Default Applications]"
            ),
            "# mine\r\n[Added Associations]\r\nx/k=new.desktop;old.desktop;\r\n[Other]\r\nx/k=kept\r\n[Default Applications]\r\nx/k=new.desktop;\r\n"
        );
        assert!(with_handler(b"# \xff\n", "x/k", "new.desktop").starts_with(b"# \xff\n["));
    }

    #[test]
    fn the_default_that_the_first_release_wrote_gains_its_association() {
        let released = "[Default Applications]\nx/k=new.desktop\n";
        assert_eq!(edited(released), format!("{released}[Added Associations]\nx/k=new.desktop;\n"));
    }
}

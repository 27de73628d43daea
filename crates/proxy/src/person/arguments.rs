//! A call's arguments, spelled out for the person who approves it.

use std::fmt::Write;

use reentry_base::text;
use reentry_protocol::{Json, Object};

/// Nobody can read more than this, and a person must be shown all that they approve.
const MAX_SHOWN_BYTES: usize = 1 << 20;
const MAX_DEPTH: usize = 64;

/// JSON as a person should see it: keys sorted, numbers to the digit, and nothing invisible. Equal texts mean equal calls.
pub(super) struct Spelled {
    pub indented: String,
    pub on_one_line: String,
}

/// `None` if it cannot be shown faithfully.
pub(super) fn spell_out(value: &Json) -> Option<Spelled> {
    let mut indented = String::new();
    (value.as_bytes().len() <= MAX_SHOWN_BYTES).then(|| write_value(value, 0, &mut indented))??;
    // A line break within a string is escaped, so each one here is layout.
    let on_one_line = indented.replace(",\n", ", \n").lines().map(str::trim_start).collect();
    Some(Spelled { indented, on_one_line })
}

fn write_value(value: &Json, depth: usize, out: &mut String) -> Option<()> {
    let (brackets, entries): ([char; 2], Vec<(Option<String>, Json)>) = match value.as_bytes().first()? {
        b'{' => {
            let object = Object::parse(&bytes::Bytes::copy_from_slice(value.as_bytes())).ok()?;
            let sorted: std::collections::BTreeMap<_, _> = object.iter().collect();
            (sorted.len() == object.iter().count()).then_some(())?;
            (['{', '}'], sorted.into_iter().map(|(key, value)| (Some(key.to_owned()), value.clone())).collect())
        }
        b'[' => (['[', ']'], value.items()?.into_iter().map(|item| (None, item)).collect()),
        b'"' => return write_string(&value.read::<String>()?, out),
        _ => return write!(out, "{value}").ok(),
    };
    (depth < MAX_DEPTH && out.len() <= 8 * MAX_SHOWN_BYTES).then_some(())?;
    out.push(brackets[0]);
    for (index, (key, inner)) in entries.iter().enumerate() {
        write!(out, "{}\n{}", if index > 0 { "," } else { "" }, "  ".repeat(depth + 1)).ok()?;
        if let Some(key) = key {
            write_string(key, out)?;
            out.push_str(": ");
        }
        write_value(inner, depth + 1, out)?;
    }
    if !entries.is_empty() {
        write!(out, "\n{}", "  ".repeat(depth)).ok()?;
    }
    out.push(brackets[1]);
    Some(())
}

fn write_string(string: &str, out: &mut String) -> Option<()> {
    out.push_str(&text::escape_invisible(&serde_json::to_string(string).ok()?));
    Some(())
}

use std::fmt;

use bytes::Bytes;
use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

/// One valid JSON value, kept as the bytes that arrived. Clones and members share those bytes.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Json(Bytes);

impl Json {
    pub const NULL: Self = Self(Bytes::from_static(b"null"));
    pub(crate) const VERSION: Self = Self(Bytes::from_static(b"\"2.0\""));
    pub const EMPTY_OBJECT: Self = Self(Bytes::from_static(b"{}"));

    pub fn parse(bytes: impl Into<Bytes>) -> serde_json::Result<Self> {
        let bytes = bytes.into();
        let raw: &RawValue = serde_json::from_slice(&bytes)?;
        Ok(Self::within(&bytes, raw))
    }

    /// A value that Reentry writes itself.
    pub fn of(value: impl Serialize) -> Self {
        serde_json::to_vec(&value).map_or(Self::NULL, |bytes| Self(bytes.into()))
    }

    fn within(whole: &Bytes, part: &RawValue) -> Self {
        Self(whole.slice_ref(part.get().as_bytes()))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn read<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.0).ok()
    }

    pub fn is_object(&self) -> bool {
        self.0.starts_with(b"{")
    }

    pub fn is_string(&self) -> bool {
        self.0.starts_with(b"\"")
    }

    pub fn is_number(&self) -> bool {
        self.0.first().is_some_and(|first| first.is_ascii_digit() || *first == b'-')
    }

    /// The members, or none if this is not an object.
    pub fn members(&self) -> Object {
        Object::parse(&self.0).unwrap_or_default()
    }

    pub fn items(&self) -> Option<Vec<Self>> {
        let items: Vec<&RawValue> = serde_json::from_slice(&self.0).ok()?;
        Some(items.into_iter().map(|item| Self::within(&self.0, item)).collect())
    }

    pub fn array(items: impl IntoIterator<Item = Self>) -> Self {
        let mut bytes = vec![b'['];
        for item in items {
            if bytes.len() > 1 {
                bytes.push(b',');
            }
            bytes.extend_from_slice(&item.0);
        }
        bytes.push(b']');
        Self(bytes.into())
    }

    /// Equal in meaning, however the two are spelled.
    pub fn same_as(&self, other: &Self) -> bool {
        let tree = Self::read::<serde_json::Value>;
        self == other || tree(self).is_some_and(|value| Some(value) == tree(other))
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0))
    }
}

impl fmt::Debug for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let raw: &RawValue = serde_json::from_slice(&self.0).map_err(serde::ser::Error::custom)?;
        raw.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let raw = Box::<RawValue>::deserialize(deserializer)?;
        Ok(Self(Bytes::copy_from_slice(raw.get().as_bytes())))
    }
}

impl From<Object> for Json {
    fn from(object: Object) -> Self {
        Self(object.to_bytes().into())
    }
}

impl From<serde_json::Value> for Json {
    fn from(value: serde_json::Value) -> Self {
        Self::of(value)
    }
}

impl From<&str> for Json {
    fn from(text: &str) -> Self {
        Self::of(text)
    }
}

/// One level of a JSON object: its members in order, with their values still raw.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Object(Vec<(String, Json)>);

impl Object {
    pub fn parse(bytes: &Bytes) -> serde_json::Result<Self> {
        let mut deserializer = serde_json::Deserializer::from_slice(bytes);
        let object = deserializer.deserialize_map(Members(bytes))?;
        deserializer.end()?;
        Ok(object)
    }

    pub fn get(&self, key: &str) -> Option<&Json> {
        self.0.iter().rev().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some_and(|value| *value != Json::NULL)
    }

    pub fn read<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        self.get(key)?.read()
    }

    pub fn string(&self, key: &str) -> Option<String> {
        self.read(key)
    }

    /// The members of a nested object, or none.
    pub fn child(&self, key: &str) -> Self {
        self.get(key).map(Json::members).unwrap_or_default()
    }

    /// The items of a nested array, or none.
    pub fn items(&self, key: &str) -> Vec<Json> {
        self.get(key).and_then(Json::items).unwrap_or_default()
    }

    pub fn set(&mut self, key: &str, value: impl Into<Json>) {
        match self.0.iter_mut().rev().find(|(name, _)| name == key) {
            Some((_, slot)) => *slot = value.into(),
            None => self.0.push((key.to_owned(), value.into())),
        }
    }

    pub fn with(mut self, key: &str, value: impl Into<Json>) -> Self {
        self.set(key, value);
        self
    }

    pub fn remove(&mut self, key: &str) -> Option<Json> {
        let value = self.get(key).cloned();
        self.0.retain(|(name, _)| name != key);
        value
    }

    /// Edits a nested object, which is made if absent and dropped if the edit empties it.
    pub fn edit(&mut self, key: &str, change: impl FnOnce(&mut Self)) {
        let before = self.child(key);
        let mut after = before.clone();
        change(&mut after);
        if after == before {
            return;
        }
        if after.is_empty() {
            self.remove(key);
        } else {
            self.set(key, after);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Json)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value))
    }

    /// A key that two parsers could resolve differently: it is repeated, or differs from another
    /// only in case (Go's standard decoder folds case).
    pub fn ambiguous_key(&self) -> Option<&str> {
        // An envelope has a few plain keys, and is on every call's path.
        if self.0.len() <= 8 && self.iter().all(|(name, _)| name.is_ascii()) {
            let repeats = |index, name: &str| self.iter().take(index).any(|(seen, _)| seen.eq_ignore_ascii_case(name));
            return self.iter().enumerate().find_map(|(index, (name, _))| repeats(index, name).then_some(name));
        }
        let mut seen = std::collections::HashSet::new();
        self.iter().map(|(name, _)| name).find(|name| !seen.insert(name.to_lowercase().to_uppercase()))
    }

    /// About the length of [`Self::to_bytes`].
    pub fn size(&self) -> usize {
        self.0.iter().map(|(name, value)| name.len() + value.0.len() + 4).sum()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        // The spare room takes a line's end without a second copy of a large result.
        let mut bytes = Vec::with_capacity(self.size() + 8);
        bytes.push(b'{');
        for (name, value) in &self.0 {
            if bytes.len() > 1 {
                bytes.push(b',');
            }
            // Writing a string to a vector cannot fail.
            let _ = serde_json::to_writer(&mut bytes, name);
            bytes.push(b':');
            bytes.extend_from_slice(&value.0);
        }
        bytes.push(b'}');
        bytes
    }
}

struct Members<'a>(&'a Bytes);

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Object;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Object, A::Error> {
        let mut members = Vec::new();
        while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
            members.push((name, Json::within(self.0, value)));
        }
        Ok(Object(members))
    }
}

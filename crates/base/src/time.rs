use std::ops::Add;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// Wall time in milliseconds since 1970. Unlike `Instant`, it counts sleep and survives a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Timestamp(pub u64);

impl Timestamp {
    pub fn now() -> Self {
        Self(0) + SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
    }

    pub fn from_seconds(seconds: u64) -> Self {
        Self(seconds.saturating_mul(1000))
    }

    pub fn seconds(self) -> u64 {
        self.0 / 1000
    }

    /// In UTC, to the millisecond, so that the texts sort as the times do.
    pub fn to_rfc3339(self) -> String {
        format!("{:.3}", self.civil())
    }

    /// In the machine's time zone, for people.
    pub fn to_local(self) -> String {
        self.civil().to_zoned_datetime(jiff::tz::TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S").to_string()
    }

    /// Reads an RFC 3339 time, or a date with or without a time in the machine's time zone.
    pub fn parse(text: &str) -> Option<Self> {
        let local = || {
            Some(
                text.parse::<jiff::civil::DateTime>()
                    .ok()?
                    .to_zoned_datetime(jiff::tz::TimeZone::system())
                    .ok()?
                    .timestamp(),
            )
        };
        let time = text.parse::<jiff::Timestamp>().ok().or_else(local)?;
        Some(Self(time.as_millisecond().try_into().unwrap_or_default()))
    }

    /// Reads HTTP's three forms of a date, and the looser one of mail, which servers write too.
    pub fn parse_http(text: &str) -> Option<Self> {
        if let Ok(time) = httpdate::parse_http_date(text) {
            return Some(Self(0) + time.duration_since(UNIX_EPOCH).ok()?);
        }
        let time = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?;
        time.as_millisecond().try_into().ok().map(Self)
    }

    fn civil(self) -> jiff::Timestamp {
        i64::try_from(self.0)
            .ok()
            .and_then(|millis| jiff::Timestamp::from_millisecond(millis).ok())
            .unwrap_or(jiff::Timestamp::MAX)
    }

    /// How long after `earlier` this is; zero if it is not.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)))
    }
}

//! The trail's files, shared by every process under one lock.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use reentry_base::{Problem, Result, Timestamp};
use reentry_platform::files;

pub(crate) const CURRENT: &str = "audit.jsonl";
const MAX_FILE_BYTES: u64 = 4 << 20;
const MAX_OLD_FILES: usize = 7;
const DAY: Duration = Duration::from_secs(86_400);
/// A file is closed after this long, so that age can be enforced by the file.
const MAX_FILE_AGE: Duration = DAY.saturating_mul(14);
const MAX_AGE: Duration = DAY.saturating_mul(90);

/// The closed files, oldest first, with the time at which each was closed.
pub(crate) fn closed(folder: &Path) -> Vec<(Timestamp, PathBuf)> {
    let dated = |entry: fs::DirEntry| {
        let millis = entry.file_name().to_str()?.strip_prefix("audit-")?.strip_suffix(".jsonl")?.parse().ok()?;
        Some((Timestamp(millis), entry.path()))
    };
    let mut found: Vec<_> = fs::read_dir(folder).into_iter().flatten().flatten().filter_map(dated).collect();
    found.sort();
    found
}

/// Appends whole lines, rotating and pruning first if it is time.
pub(crate) fn append(folder: &Path, lines: &[u8], now: Timestamp) -> Result<()> {
    let _lock = files::lock(&folder.join("lock"))?;
    let path = folder.join(CURRENT);
    let failed = |error| Problem::file("write", &path, &error);
    let mut file = files::append(&path)?;
    let mut size = file.metadata().map_err(failed)?.len();
    if size >= MAX_FILE_BYTES || first_time(&mut file).is_some_and(|first| now.since(first) > MAX_FILE_AGE) {
        let modified = file.metadata().and_then(|about| about.modified()).map_err(failed)?;
        let last_line = Timestamp(0) + modified.duration_since(std::time::UNIX_EPOCH).unwrap_or_default();
        // Names keep their order even if the clock has stepped back.
        let name = closed(folder).last().map_or(last_line, |(newest, _)| last_line.max(Timestamp(newest.0 + 1)));
        drop(file);
        fs::rename(&path, folder.join(format!("audit-{}.jsonl", name.0))).map_err(failed)?;
        (file, size) = (files::append(&path)?, 0);
        for (rank, (closed_at, old)) in closed(folder).iter().rev().enumerate() {
            // By the trail's own last line, so that a clock which has just jumped ahead deletes nothing.
            if rank >= MAX_OLD_FILES || last_line.min(now).since(*closed_at) > MAX_AGE {
                files::remove(old)?;
            }
        }
    }
    // A crash or a full disk may have torn the last line, which must not spoil the next.
    let mut last = *b"\n";
    if size > 0 {
        file.seek(SeekFrom::End(-1)).and_then(|_| file.read_exact(&mut last)).map_err(failed)?;
    }
    if last != *b"\n" {
        file.write_all(b"\n").map_err(failed)?;
    }
    file.write_all(lines).map_err(failed)
}

fn first_time(file: &mut File) -> Option<Timestamp> {
    let mut start = [0; 64];
    file.read_exact(&mut start).ok()?;
    Timestamp::parse(String::from_utf8_lossy(&start).split_once("\"time\":\"")?.1.split_once('"')?.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(time: Timestamp, padding: usize) -> Vec<u8> {
        format!("{{\"version\":1,\"time\":\"{}\",\"server\":\"{}\"}}\n", time.to_rfc3339(), "x".repeat(padding))
            .into_bytes()
    }

    #[test]
    fn files_are_bounded_in_number_and_age() {
        let (folder, now) = (tempfile::tempdir().unwrap(), Timestamp::now());
        for _ in 0..12 {
            append(folder.path(), &line(now, MAX_FILE_BYTES as usize), now).unwrap();
        }
        assert_eq!(closed(folder.path()).len(), MAX_OLD_FILES);

        let later = now + MAX_AGE + DAY;
        append(folder.path(), &line(later, 20), later).unwrap();
        assert_eq!(closed(folder.path()).len(), MAX_OLD_FILES, "one reading of the clock proves nothing");
        let written = std::time::UNIX_EPOCH + later.since(Timestamp(0));
        File::options().write(true).open(folder.path().join(CURRENT)).unwrap().set_modified(written).unwrap();
        append(folder.path(), &line(later, 20), later + MAX_FILE_AGE + DAY).unwrap();
        assert_eq!(closed(folder.path()).iter().map(|(closed_at, _)| *closed_at).collect::<Vec<_>>(), [later]);
        assert_eq!(fs::read(folder.path().join(CURRENT)).unwrap(), line(later, 20));
    }
}

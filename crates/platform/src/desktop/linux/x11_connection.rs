//! Connecting to the X server from a process whose host has stripped `DISPLAY` and `XAUTHORITY`.

use std::error::Error;

use x11rb::reexports::x11rb_protocol::parse_display::parse_display;
use x11rb::rust_connection::{DefaultStream, RustConnection};

use crate::os::session_variable;

const COOKIE: &[u8] = b"MIT-MAGIC-COOKIE-1";

/// The connection, and the number of its screen.
pub(super) fn connect() -> Result<(RustConnection, usize), Box<dyn Error>> {
    let name = session_variable("DISPLAY").ok_or("there is no display")?;
    // The library looks for the cookie only by this process's own variables.
    x11rb::connect(name.to_str()).or_else(|refusal| {
        let display = parse_display(name.to_str())?;
        let authority = std::fs::read(session_variable("XAUTHORITY").ok_or(refusal)?)?;
        let cookie = cookie_of(&authority, &display.display.to_string()).ok_or("the display has no cookie")?;
        let stream = display.connect_instruction().find_map(|address| DefaultStream::connect(&address).ok());
        let (stream, screen) = (stream.ok_or("the display does not answer")?.0, display.screen.into());
        Ok((RustConnection::connect_to_stream_with_auth_info(stream, screen, COOKIE.into(), cookie.into())?, screen))
    })
}

/// Each entry of an authority file is a family of two bytes, and four fields that begin with their length.
fn cookie_of<'a>(mut file: &'a [u8], display: &str) -> Option<&'a [u8]> {
    loop {
        file = file.get(2..)?;
        let mut field = || {
            let (length, rest) = file.split_first_chunk()?;
            let (field, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
            file = rest;
            Some(field)
        };
        let (_address, number, kind, cookie) = (field()?, field()?, field()?, field()?);
        if kind == COOKIE && (number.is_empty() || number == display.as_bytes()) {
            return Some(cookie);
        }
    }
}

//! Raising a window by the rules of EWMH, and announcing a launch. On Wayland this reaches XWayland.

use std::error::Error;
use std::time::{Duration, Instant};

use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::xproto::{
    Atom, AtomEnum, ClientMessageEvent, ConnectionExt, CreateWindowAux, EventMask, PropMode, Timestamp, Window,
    WindowClass,
};
use x11rb::rust_connection::RustConnection;
use x11rb::wrapper::ConnectionExt as _;

use super::x11_connection;
use crate::desktop::types::Raised;

x11rb::atom_manager! {
    Atoms: AtomsCookie {
        _NET_ACTIVE_WINDOW,
        _NET_CLIENT_LIST_STACKING,
        _NET_CURRENT_DESKTOP,
        _NET_STARTUP_INFO,
        _NET_STARTUP_INFO_BEGIN,
        _NET_SUPPORTED,
        _NET_WM_DESKTOP,
        _NET_WM_PID,
        _NET_WM_WINDOW_TYPE,
        _NET_WM_WINDOW_TYPE_NORMAL,
    }
}

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Marks a request as the person's own wish, which window managers do not treat as focus stealing.
const FROM_PAGER: u32 = 2;
const ALL_DESKTOPS: u32 = u32::MAX;
const FOCUS_WITHIN: Duration = Duration::from_millis(700);
/// The desktop shows a busy pointer until a launch is over, and not every browser says when that is.
const LAUNCH_LASTS: Duration = Duration::from_secs(5);

/// Raises the window of the first of `processes` that has one.
pub(super) fn raise(processes: &[u32]) -> Raised {
    Display::open().and_then(|display| display.raise(processes)).unwrap_or(Raised::NoWindow)
}

/// Whether the window manager takes requests to raise a window. `None` without an X display.
pub(super) fn can_raise() -> Option<bool> {
    let display = Display::open().ok()?;
    Some(display.numbers(display.root, display.atoms._NET_SUPPORTED).contains(&display.atoms._NET_ACTIVE_WINDOW))
}

/// Tells the desktop that a program is being launched now, and gives the startup id with which that may take the focus.
pub(super) fn announce_launch() -> Option<String> {
    let display = Display::open().ok()?;
    let id = format!("reentry-{}_TIME{}", reentry_base::random_id(), display.now().ok()?);
    display.broadcast(&format!("new: ID={id} NAME=Reentry SCREEN={}", display.screen)).ok()?;
    let end = format!("remove: ID={id}");
    let _ = std::thread::Builder::new().spawn(move || {
        std::thread::sleep(LAUNCH_LASTS);
        let _ = display.broadcast(&end);
    });
    Some(id)
}

struct Display {
    x: RustConnection,
    screen: usize,
    root: Window,
    /// Never shown. It names the sender of messages, and gets the server's time.
    own: Window,
    atoms: Atoms,
}

impl Display {
    fn open() -> Result<Self> {
        let (x, screen) = x11_connection::connect()?;
        let root = x.setup().roots.get(screen).ok_or("the display has no such screen")?.root;
        let (atoms, own) = (Atoms::new(&x)?.reply()?, x.generate_id()?);
        let options = CreateWindowAux::new().override_redirect(1).event_mask(EventMask::PROPERTY_CHANGE);
        x.create_window(0, own, root, 0, 0, 1, 1, 0, WindowClass::INPUT_ONLY, 0, &options)?.check()?;
        Ok(Self { x, screen, root, own, atoms })
    }

    /// The server tells its time only in events, so this causes one.
    fn now(&self) -> Result<Timestamp> {
        self.x.change_property8(PropMode::APPEND, self.own, AtomEnum::WM_NAME, AtomEnum::STRING, &[])?.check()?;
        loop {
            if let Event::PropertyNotify(event) = self.x.wait_for_event()? {
                return Ok(event.time);
            }
        }
    }

    fn raise(&self, processes: &[u32]) -> Result<Raised> {
        let Some(window) = self.window_of(processes) else { return Ok(Raised::NoWindow) };
        // Without the time, GNOME does not go to another workspace.
        let (atoms, now) = (&self.atoms, self.now()?);
        if let Some(&desktop) =
            self.numbers(window, atoms._NET_WM_DESKTOP).first().filter(|desk| **desk != ALL_DESKTOPS)
        {
            self.request(self.root, atoms._NET_CURRENT_DESKTOP, [desktop, now])?;
        }
        self.request(window, atoms._NET_ACTIVE_WINDOW, [FROM_PAGER, now])?;
        // The focus may go to one of the program's dialogs instead.
        let has_focus = || {
            let active = self.numbers(self.root, atoms._NET_ACTIVE_WINDOW).first().copied();
            active.and_then(|active| self.owner_of(active)).is_some_and(|owner| Some(owner) == self.owner_of(window))
        };
        let asked = Instant::now();
        while !has_focus() {
            if asked.elapsed() > FOCUS_WITHIN {
                return Ok(Raised::Refused);
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(Raised::Front)
    }

    fn window_of(&self, processes: &[u32]) -> Option<Window> {
        // The panel or desktop that launched a host is among its ancestors too.
        let is_ordinary = |window: &Window| {
            let kinds = self.numbers(*window, self.atoms._NET_WM_WINDOW_TYPE);
            kinds.first().is_none_or(|kind| *kind == self.atoms._NET_WM_WINDOW_TYPE_NORMAL)
        };
        let nearness = |window: Window| {
            let owner = self.owner_of(window)?;
            Some((processes.iter().position(|process| *process == owner)?, window))
        };
        // Of one program's windows, the topmost is the one that was last in use.
        let topmost_first = self.numbers(self.root, self.atoms._NET_CLIENT_LIST_STACKING).into_iter().rev();
        topmost_first.filter(is_ordinary).filter_map(nearness).min_by_key(|(rank, _)| *rank).map(|(_, window)| window)
    }

    fn owner_of(&self, window: Window) -> Option<u32> {
        self.numbers(window, self.atoms._NET_WM_PID).first().copied()
    }

    fn request(&self, about: Window, kind: Atom, [first, second]: [u32; 2]) -> Result<()> {
        let message = ClientMessageEvent::new(32, about, kind, [first, second, 0, 0, 0]);
        let mask = EventMask::SUBSTRUCTURE_REDIRECT | EventMask::SUBSTRUCTURE_NOTIFY;
        Ok(self.x.send_event(false, self.root, mask, message)?.check()?)
    }

    /// Sends a message of the startup notification protocol: 20 bytes at a time, up to a zero.
    fn broadcast(&self, message: &str) -> Result<()> {
        let bytes = [message.as_bytes(), &[0]].concat();
        for (index, piece) in bytes.chunks(20).enumerate() {
            let mut data = [0; 20];
            data[..piece.len()].copy_from_slice(piece);
            let kind = if index == 0 { self.atoms._NET_STARTUP_INFO_BEGIN } else { self.atoms._NET_STARTUP_INFO };
            let message = ClientMessageEvent::new(8, self.own, kind, data);
            self.x.send_event(false, self.root, EventMask::PROPERTY_CHANGE, message)?.check()?;
        }
        Ok(())
    }

    /// Empty if the window lacks the property, or has closed meanwhile.
    fn numbers(&self, window: Window, property: Atom) -> Vec<u32> {
        let sent = self.x.get_property(false, window, property, AtomEnum::ANY, 0, 4096);
        sent.ok().and_then(|sent| Some(sent.reply().ok()?.value32()?.collect())).unwrap_or_default()
    }
}

//! Bringing another program's window to the front, which Windows may refuse.
#![expect(unsafe_code)]

use std::ptr::null_mut;
use std::time::{Duration, Instant};

use windows_sys::Win32::Foundation::HWND;
use windows_sys::Win32::UI::Input::KeyboardAndMouse::{
    INPUT, INPUT_0, INPUT_KEYBOARD, KEYBDINPUT, KEYEVENTF_KEYUP, SendInput,
};
use windows_sys::Win32::UI::WindowsAndMessaging::{
    ASFW_ANY, AllowSetForegroundWindow, FLASHW_TIMERNOFG, FLASHW_TRAY, FLASHWINFO, FlashWindowEx, GW_HWNDNEXT,
    GW_OWNER, GetClassNameW, GetForegroundWindow, GetShellWindow, GetTopWindow, GetWindow, GetWindowTextLengthW,
    GetWindowThreadProcessId, IsIconic, IsWindowVisible, SW_RESTORE, SetForegroundWindow, ShowWindowAsync,
};

use crate::desktop::types::Raised;

/// The list may change while it is walked, so the walk is bounded.
const MAX_WINDOWS: usize = 10_000;
/// Another thread's window is activated only when that thread next runs.
const FOCUS_WITHIN: Duration = Duration::from_millis(500);

/// Raises the topmost window of the first of `processes` that has one. If that is refused, its
/// taskbar button flashes until it gets to the front.
pub(super) fn raise(processes: &[u32]) -> Raised {
    let Some(window) = window_of(processes) else { return Raised::NoWindow };
    // SAFETY: these calls take window handles, which the system validates, and one structure that is a live local.
    unsafe {
        if IsIconic(window) != 0 {
            ShowWindowAsync(window, SW_RESTORE);
        }
        let (is_allowed, asked) = (SetForegroundWindow(window) != 0, Instant::now());
        while process_of(GetForegroundWindow()) != process_of(window) {
            if !is_allowed || asked.elapsed() > FOCUS_WITHIN {
                let (size, flags) = (size_of::<FLASHWINFO>() as u32, FLASHW_TRAY | FLASHW_TIMERNOFG);
                FlashWindowEx(&FLASHWINFO { cbSize: size, hwnd: window, dwFlags: flags, uCount: 3, dwTimeout: 0 });
                return Raised::Refused;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }
    Raised::Front
}

/// Lets any process take the focus next, if this one may.
pub(super) fn share_foreground_right(after_click: bool) {
    let key = |flags| INPUT {
        r#type: INPUT_KEYBOARD,
        Anonymous: INPUT_0 { ki: KEYBDINPUT { dwFlags: flags, ..Default::default() } },
    };
    let press = [key(0), key(KEYEVENTF_KEYUP)];
    // SAFETY: `press` is a live local with the stated number of elements, of the stated size.
    unsafe {
        // A toast's click often fails to bring its right along. The sender of the last input has it too, so a key
        // that means nothing is pressed.
        if AllowSetForegroundWindow(ASFW_ANY) == 0 && after_click {
            SendInput(press.len() as u32, press.as_ptr(), size_of::<INPUT>() as i32);
            AllowSetForegroundWindow(ASFW_ANY);
        }
    }
}

fn window_of(processes: &[u32]) -> Option<HWND> {
    // SAFETY: these calls take only window handles, which the system validates.
    unsafe {
        // Explorer launched the host, so it is among the ancestors too.
        let shell = process_of(GetShellWindow());
        let topmost_first =
            std::iter::successors(Some(GetTopWindow(null_mut())), |window| Some(GetWindow(*window, GW_HWNDNEXT)));
        let shown = |window: HWND| {
            let owner = GetWindow(window, GW_OWNER);
            // As the default terminal, Windows Terminal is no ancestor of its shells. It owns a hidden window of each.
            if !owner.is_null() {
                return is_pseudo_console(window).then_some(owner);
            }
            (IsWindowVisible(window) != 0 && GetWindowTextLengthW(window) > 0).then_some(window)
        };
        let nearness = |window: HWND| {
            let rank = processes.iter().position(|process| *process == process_of(window) && *process != shell)?;
            Some((rank, shown(window)?))
        };
        let windows = topmost_first.take_while(|window| !window.is_null()).take(MAX_WINDOWS);
        windows.filter_map(nearness).min_by_key(|(rank, _)| *rank).map(|(_, window)| window)
    }
}

fn is_pseudo_console(window: HWND) -> bool {
    let mut name = [0; 32];
    // SAFETY: `name` is a live local of the stated length, and a window that has gone only fails the call.
    let length = unsafe { GetClassNameW(window, name.as_mut_ptr(), name.len() as i32) };
    name.into_iter().take(usize::try_from(length).unwrap_or_default()).eq("PseudoConsoleWindow".encode_utf16())
}

fn process_of(window: HWND) -> u32 {
    let mut process = 0;
    // SAFETY: `process` is a live local, and a window that has gone only fails the call.
    unsafe { GetWindowThreadProcessId(window, &mut process) };
    process
}

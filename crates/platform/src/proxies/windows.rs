use reentry_base::Result;
use windows_registry::{CURRENT_USER, LOCAL_MACHINE};

use super::setting::Setting;
use super::{DesktopVariables, wininet};

const SETTINGS: &str = r"Software\Microsoft\Windows\CurrentVersion\Internet Settings";
const POLICY: &str = r"Software\Policies\Microsoft\Windows\CurrentVersion\Internet Settings";

/// The setting, and whose it is. `None` for no proxy.
pub fn of_system(_: &DesktopVariables) -> Result<Option<(&'static str, Setting)>> {
    Ok(in_registry().map(|setting| ("the proxy settings of Windows", setting)))
}

fn in_registry() -> Option<Setting> {
    let is_for_all_users =
        LOCAL_MACHINE.open(POLICY).and_then(|policy| policy.get_u32("ProxySettingsPerUser")).is_ok_and(|is| is == 0);
    let key = if is_for_all_users { LOCAL_MACHINE } else { CURRENT_USER }.open(SETTINGS).ok()?;
    let text = |name| key.get_string(name).unwrap_or_default();
    let servers = if key.get_u32("ProxyEnable").is_ok_and(|is| is != 0) { text("ProxyServer") } else { String::new() };
    wininet::read(&servers, &text("ProxyOverride"), &text("AutoConfigURL"))
}

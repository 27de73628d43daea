use std::sync::Arc;

use reentry_desktop::{Action, App, Icon, Item, Tray};
use reentry_platform::Home;
use tauri::image::Image;
use tauri::menu::{CheckMenuItem, Menu, MenuEvent, MenuItem, PredefinedMenuItem};
use tauri::tray::TrayIconBuilder;
use tauri::{AppHandle, Manager};

use crate::os;
use crate::panics::unless_it_panics;

const ID: &str = "reentry";

/// Puts the icon in the tray if there is one. The window does all that the menu does.
pub fn create(handle: &AppHandle, home: &Home) {
    let build = || {
        let tray = TrayIconBuilder::with_id(ID)
            .tooltip("Reentry")
            .icon(image(Icon::Well)?)
            .icon_as_template(os::ICONS_ARE_TEMPLATES)
            .menu(&Menu::new(handle)?);
        // The default folder is shared between copies of the app, and may be between users.
        tray.temp_dir_path(home.state("tray")).on_menu_event(chosen).build(handle)
    };
    // The tray's library panics where libappindicator is not installed.
    if !matches!(unless_it_panics(build), Some(Ok(_))) {
        tracing::warn!("There is no tray icon. Install libayatana-appindicator3 to get one.");
    }
}

pub fn draw(handle: &AppHandle, tray: &Tray) -> tauri::Result<()> {
    let Some(icon) = handle.tray_by_id(ID) else { return Ok(()) };
    // An item's id is its action, so a click on an outdated menu still means what it said.
    let id = |action: &Action| serde_json::to_string(action);
    // A single ampersand would mark a shortcut.
    let text = |label: &str| label.replace('&', "&&");
    let (menu, no_keys) = (Menu::new(handle)?, None::<&str>);
    for item in &tray.items {
        match item {
            Item::Button { label, action } => {
                menu.append(&MenuItem::with_id(handle, id(action)?, text(label), true, no_keys)?)
            }
            Item::Switch { label, on, action } => {
                menu.append(&CheckMenuItem::with_id(handle, id(action)?, text(label), true, *on, no_keys)?)
            }
            Item::Note(label) => menu.append(&MenuItem::new(handle, text(label), false, no_keys)?),
            Item::Separator => menu.append(&PredefinedMenuItem::separator(handle)?),
        }?;
    }
    icon.set_menu(Some(menu))?;
    icon.set_icon_with_as_template(Some(image(tray.icon)?), os::ICONS_ARE_TEMPLATES)
}

fn chosen(handle: &AppHandle, event: MenuEvent) {
    if let (Some(app), Ok(action)) = (handle.try_state::<Arc<App>>(), serde_json::from_str(event.id.as_ref())) {
        app.act(action);
    }
}

fn image(icon: Icon) -> tauri::Result<Image<'static>> {
    Image::from_bytes(os::tray_picture(icon))
}

//! The user's SID, and descriptors that admit nobody else.
#![expect(unsafe_code)]

use std::ffi::{OsStr, c_void};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::path::Path;
use std::ptr::{null, null_mut};

use windows_sys::Win32::Foundation::LocalFree;
use windows_sys::Win32::Security::Authorization::{
    ConvertSidToStringSidW, ConvertStringSecurityDescriptorToSecurityDescriptorW, GetSecurityInfo, SDDL_REVISION_1,
    SE_KERNEL_OBJECT,
};
use windows_sys::Win32::Security::{
    DACL_SECURITY_INFORMATION, GetTokenInformation, OWNER_SECURITY_INFORMATION, PSID, SetFileSecurityW, TOKEN_QUERY,
    TOKEN_USER, TokenUser,
};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, OpenProcessToken};

/// Memory that the system allocated for us.
pub(crate) struct Local(pub *mut c_void);

impl Drop for Local {
    fn drop(&mut self) {
        // SAFETY: the pointer is null or came from a call that asks for `LocalFree`, and is freed once.
        unsafe { LocalFree(self.0) };
    }
}

fn check(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn wide(text: impl AsRef<OsStr>) -> Vec<u16> {
    text.as_ref().encode_wide().chain([0]).collect()
}

/// # Safety
/// `sid` must point to a valid SID.
unsafe fn sid_text(sid: PSID) -> io::Result<String> {
    let mut text = null_mut();
    // SAFETY: the caller vouches for `sid`. On success `text` is a null-terminated string that is ours to free.
    unsafe {
        check(ConvertSidToStringSidW(sid, &mut text))?;
        let _text = Local(text.cast());
        let length = (0..).take_while(|index| *text.add(*index) != 0).count();
        Ok(String::from_utf16_lossy(std::slice::from_raw_parts(text, length)))
    }
}

pub(crate) fn user_sid() -> io::Result<String> {
    let (mut token, mut written) = (null_mut(), 0);
    // Room for the structure and the largest SID after it, aligned for its pointer.
    let mut buffer = [0usize; 32];
    // SAFETY: every pointer is to a live local of the stated size. The token is closed once, and the SID lies inside `buffer`.
    unsafe {
        check(OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &mut token))?;
        let token = OwnedHandle::from_raw_handle(token);
        check(GetTokenInformation(
            token.as_raw_handle(),
            TokenUser,
            buffer.as_mut_ptr().cast(),
            size_of_val(&buffer) as u32,
            &mut written,
        ))?;
        sid_text((*buffer.as_ptr().cast::<TOKEN_USER>()).User.Sid)
    }
}

pub(crate) fn owner_sid(object: &impl AsRawHandle) -> io::Result<String> {
    let (mut owner, mut descriptor) = (null_mut(), Local(null_mut()));
    // SAFETY: the handle is open while it is borrowed, and `owner` points into `descriptor`, which outlives its use.
    unsafe {
        match GetSecurityInfo(
            object.as_raw_handle(),
            SE_KERNEL_OBJECT,
            OWNER_SECURITY_INFORMATION,
            &mut owner,
            null_mut(),
            null_mut(),
            null_mut(),
            &mut descriptor.0,
        ) {
            0 if owner.is_null() => Ok(String::new()),
            0 => sid_text(owner),
            code => Err(io::Error::from_raw_os_error(code as i32)),
        }
    }
}

/// A security descriptor from its text form.
pub(crate) fn descriptor(sddl: &str) -> io::Result<Local> {
    let mut descriptor = Local(null_mut());
    // SAFETY: the text is null-terminated and outlives the call, which fills in `descriptor`.
    check(unsafe {
        ConvertStringSecurityDescriptorToSecurityDescriptorW(
            wide(sddl).as_ptr(),
            SDDL_REVISION_1,
            &mut descriptor.0,
            null::<u32>().cast_mut(),
        )
    })?;
    Ok(descriptor)
}

/// Leaves the folder, and all that is made in it, to the user and the system.
pub(crate) fn close_folder(path: &Path) -> io::Result<()> {
    let descriptor = descriptor(&format!("D:P(A;OICI;FA;;;{})(A;OICI;FA;;;SY)", user_sid()?))?;
    // SAFETY: the path is null-terminated, and both it and the descriptor outlive the call.
    check(unsafe { SetFileSecurityW(wide(path).as_ptr(), DACL_SECURITY_INFORMATION, descriptor.0) })
}

; Hooks for Tauri's NSIS installer, which stops only the desktop app.

; A running proxy locks reentry.exe against writing, but not against renaming. It runs on from the
; renamed file, and the next install or the uninstaller deletes that.
!macro MOVE_RUNNING_PROXY_ASIDE
  Delete "$INSTDIR\reentry.exe.*.old"
  ${If} ${FileExists} "$INSTDIR\reentry.exe"
    nsExec::Exec '"$INSTDIR\reentry.exe" daemon stop'
    Pop $0
    System::Call 'kernel32::GetTickCount() i .r0'
    Rename "$INSTDIR\reentry.exe" "$INSTDIR\reentry.exe.$0.old"
  ${EndIf}
!macroend

!macro NSIS_HOOK_PREINSTALL
  !insertmacro MOVE_RUNNING_PROXY_ASIDE
!macroend

!macro NSIS_HOOK_POSTINSTALL
  Delete "$INSTDIR\reentry.exe.*.old"
  WriteRegStr SHCTX "Software\Classes\mcp-auth-complete" "" "URL:Reentry"
  WriteRegStr SHCTX "Software\Classes\mcp-auth-complete" "URL Protocol" ""
  WriteRegStr SHCTX "Software\Classes\mcp-auth-complete\shell\open\command" "" '"$INSTDIR\reentry-desktop.exe" "%1"'
!macroend

!macro NSIS_HOOK_PREUNINSTALL
  !insertmacro MOVE_RUNNING_PROXY_ASIDE
  Delete "$INSTDIR\reentry.exe.*.old"
!macroend

!macro NSIS_HOOK_POSTUNINSTALL
  ${If} $UpdateMode <> 1
    DeleteRegKey SHCTX "Software\Classes\mcp-auth-complete"
    DeleteRegKey HKCU "Software\Classes\AppUserModelId\dev.reentry.desktop"
    ${EndIf}
  ; An upgrade uninstalls first by default, and has to keep what starts at logon.
  ${If} $DeleteAppDataCheckboxState = 1
    DeleteRegValue HKCU "Software\Microsoft\Windows\CurrentVersion\Run" "reentry-desktop"
    DeleteRegValue HKCU "Software\Microsoft\Windows\CurrentVersion\Run" "reentry-daemon"
  ${EndIf}
!macroend

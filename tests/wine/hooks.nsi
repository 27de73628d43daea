; Stands in for Tauri's installer template, so that makensis checks the hooks.
!include LogicLib.nsh
!include "../../src-tauri/installer.nsh"
Var UpdateMode
Var DeleteAppDataCheckboxState
OutFile "${OUTPUT}"

Section
  !insertmacro NSIS_HOOK_PREINSTALL
  WriteUninstaller "$INSTDIR\uninstall.exe"
  !insertmacro NSIS_HOOK_POSTINSTALL
SectionEnd

Section Uninstall
  StrCpy $UpdateMode 0
  StrCpy $DeleteAppDataCheckboxState 0
  !insertmacro NSIS_HOOK_PREUNINSTALL
  !insertmacro NSIS_HOOK_POSTUNINSTALL
SectionEnd

// Every crate that goes into a binary, on any system, may be shipped under Reentry's MIT licence.
import assert from "node:assert/strict";
import { test } from "node:test";
import satisfies from "spdx-satisfies";
import { notices, shippedCrates } from "../scripts/notices.mjs";

// MPL-2.0 binds only changes to its own files, and Reentry makes none.
const ALLOWED = `0BSD Apache-2.0 BSD-2-Clause BSD-3-Clause BSL-1.0 CC0-1.0 CDLA-Permissive-2.0 ISC MIT MIT-0 MPL-2.0
  Unicode-3.0 Unlicense Zlib`.split(/\s+/);

function isAllowed(licence) {
  try {
    // Old crates write "MIT/Apache-2.0".
    return satisfies(licence.replaceAll(/\s*\/\s*/g, " OR "), [...ALLOWED, "Apache-2.0 WITH LLVM-exception"]);
  } catch {
    return false;
  }
}

test("a copyleft, unknown or missing licence is refused", () => {
  for (const licence of ["GPL-3.0-only", "MIT AND AGPL-3.0-only", "LGPL-2.1-or-later", "Proprietary", "", null])
    assert.ok(!isAllowed(licence), licence);
});

test("every shipped crate has an allowed licence, and is named in the package's notices", () => {
  const crates = shippedCrates();
  assert.ok(
    ["tokio", "tauri", "windows-sys", "security-framework"].every((name) => crates.some((each) => each.name === name)),
  );
  assert.deepEqual(
    crates.filter(({ license }) => !isAllowed(license)).map(({ name, license }) => [name, license]),
    [],
  );
  const text = notices(crates);
  assert.ok(crates.every(({ name, version }) => text.includes(`${name} ${version}`)));
  assert.match(text, /Copyright \(c\).* Tokio Contributors/);
});

// Prints the licences of the crates that go into Reentry's binaries, for the packages.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

/** @typedef {{ id: string, name: string, version: string, license: string | null, source: string | null, manifest_path: string }} Crate */

/** @returns {Crate[]} What the binaries depend on, for any system, without what only builds or tests them. */
export function shippedCrates() {
  const cwd = fileURLToPath(new URL("..", import.meta.url));
  const output = execFileSync("cargo", ["metadata", "--frozen", "--format-version=1"], { cwd, maxBuffer: 1 << 28 });
  /** @type {{ packages: Crate[], resolve: { root: string, nodes: { id: string, deps: { pkg: string, dep_kinds: { kind: string | null }[] }[] }[] } }} */
  const { packages, resolve } = JSON.parse(output.toString());
  const [needs, shipped] = [new Map(resolve.nodes.map(({ id, deps }) => [id, deps])), new Set([resolve.root])];
  for (const id of shipped) {
    for (const { pkg, dep_kinds } of needs.get(id) ?? []) if (dep_kinds.some(({ kind }) => !kind)) shipped.add(pkg);
  }
  return packages.filter(({ id, source }) => source && shipped.has(id));
}

/**
 * @param {Crate[]} crates
 * @returns {string} Each licence text once, under the crates that carry it.
 */
export function notices(crates) {
  /** @type {Map<string, string[]>} */
  const carriers = new Map();
  for (const { name, version, license, manifest_path } of crates) {
    const folder = path.dirname(manifest_path);
    const files = fs
      .readdirSync(folder, { withFileTypes: true })
      .filter((file) => file.isFile() && /^(licen[cs]e|copying|notice)/i.test(file.name));
    const texts = files.map((file) => fs.readFileSync(path.join(folder, file.name), "utf8").trim());
    for (const text of texts.length ? texts : [`Under ${license}. The crate carries no text of its own.`])
      carriers.set(text, [...(carriers.get(text) ?? []), `${name} ${version}`]);
  }
  const sections = [...carriers].map(([text, names]) => `${names.join("\n")}\n\n${text}\n`);
  return ["Reentry contains these crates. Their sources are on crates.io.\n", ...sections].join(
    `\n${"=".repeat(80)}\n`,
  );
}

if (process.argv[1] === fileURLToPath(import.meta.url)) process.stdout.write(notices(shippedCrates()));

// Certificates of every shape, made by `openssl` in a folder that lasts as long as the test file.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { runFixture } from "./fixture.js";

export const SERVER_NAME = "mcp.example.test";

const folder = fs.mkdtempSync(path.join(os.tmpdir(), "reentry-certificates-"));
process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));
let count = 0;

export const openssl = (...words) => runFixture("openssl", words);

/** A new file with these parts, each a certificate, a string or bytes. */
export function fileOf(...parts) {
  const file = path.join(folder, `${++count}.pem`);
  fs.writeFileSync(file, Buffer.concat(parts.map((part) => Buffer.from(part.cert ?? part))));
  return file;
}

/** A new folder of certificates, with the links that OpenSSL looks for. */
export function folderOf(...certificates) {
  const made = fs.mkdtempSync(path.join(folder, "folder-"));
  for (const [index, { cert }] of certificates.entries()) fs.writeFileSync(path.join(made, `${index}.crt`), cert);
  openssl("rehash", made);
  return made;
}

const keyFiles = new Map();

/** `kind` is a curve, an algorithm, or `RSA:BITS`. An RSA key is slow to make, so each size is made once. */
function keyFileOf(kind) {
  if (keyFiles.has(kind)) return keyFiles.get(kind);
  const [algorithm, bits] = kind.split(":");
  const words = kind.startsWith("P-")
    ? ["EC", "-pkeyopt", `ec_paramgen_curve:${kind}`]
    : [algorithm, ...(bits ? ["-pkeyopt", `rsa_keygen_bits:${bits}`] : [])];
  const file = fileOf(openssl("genpkey", "-algorithm", ...words));
  if (bits) keyFiles.set(kind, file);
  return file;
}

/** Before 3.2, OpenSSL needs no flag to make version 1 of a certificate that has no extensions. */
const VERSION_1 = /^OpenSSL 3\.[01]\./.test(openssl("version")) ? [] : ["-x509v1"];
const NO_DEFAULTS = fileOf("[req]\ndistinguished_name = none\n[none]\n");

/** Valid for 30 days from `from`, an offset such as `-60d`. It has version 1 if it has no extensions. */
export function certificate({ name, by, kind = "P-256", extensions, signing = [], from = "-1d" }) {
  const keyFile = keyFileOf(kind);
  const cert = runFixture("faketime", [
    ...["-f", from, "openssl", "req", "-x509", "-config", NO_DEFAULTS, "-days", "30"],
    ...["-key", keyFile, "-subj", `/CN=${name}`, ...signing],
    ...(by ? ["-CA", by.file, "-CAkey", by.keyFile] : []),
    ...(extensions.length ? extensions.flatMap((extension) => ["-addext", extension]) : VERSION_1),
  ]);
  const file = fileOf(cert);
  if (!extensions.length && !openssl("x509", "-in", file, "-text").includes("Version: 1"))
    throw new Error("openssl did not make a certificate of version 1");
  return { cert, key: fs.readFileSync(keyFile, "utf8"), file, keyFile };
}

export function authority({ extensions = [], ...options } = {}) {
  const own = ["basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign"];
  return certificate({ name: `Authority ${count}`, ...options, extensions: [...own, ...extensions] });
}

/** Self-signed unless `by` is given. `names` is its subjectAltName, or null for none. */
export function leaf({ names = `DNS:${SERVER_NAME}`, isAuthority = false, extensions = [], ...options } = {}) {
  const own = [`basicConstraints=CA:${isAuthority ? "TRUE" : "FALSE"}`, ...(names ? [`subjectAltName=${names}`] : [])];
  return certificate({ name: SERVER_NAME, ...options, extensions: [...own, ...extensions] });
}

export const version1 = (options) => certificate({ name: SERVER_NAME, ...options, extensions: [] });

/** The options of a TLS server that presents this chain. */
export const presenting = (own, ...chain) => ({ key: own.key, cert: [own, ...chain].map(({ cert }) => cert).join("") });

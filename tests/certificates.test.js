// Which certificates Reentry takes, with curl's verdict beside its own, and whose trust a login uses.
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { test } from "node:test";
import {
  authority,
  certificate,
  fileOf,
  folderOf,
  leaf,
  openssl,
  presenting,
  SERVER_NAME,
  version1,
} from "./support/certificates.js";
import { text } from "./support/host.js";
import { Provider } from "./support/provider.js";
import { binary, Sandbox } from "./support/sandbox.js";
import { consentDirectly, publicInternet } from "./support/tls.js";

const root = authority({ name: "Company Root" });
const middle = authority({ name: "Company Issuing", by: root });
const stranger = authority({ name: "Stranger" });
const usual = leaf({ by: root });
const client = leaf({ by: root, name: "ada", names: null });

const [LONG_AGO, NEXT_WEEK] = ["-60d", "+7d"];
const OTHER_NAME = { name: "other.example.test", names: "DNS:other.example.test" };
const PSS = ["-sigopt", "rsa_padding_mode:pss", "-sigopt", "rsa_pss_saltlen:digest"];
const TLS_12 = { maxVersion: "TLSv1.2" };
const LAX = { ciphers: "DEFAULT:@SECLEVEL=0" };
const constrained = (domain) => ({ extensions: [`nameConstraints=critical,permitted;DNS:${domain}`] });

// A scene is `tls` (the server's options), `trust` (a file or folder), and perhaps `cert` and `key` for the client.
const trusting = (trust) => ({ tls: presenting(usual), trust });
const pinned = (own) => ({ tls: presenting(own), trust: own.file });
const underRoot = (own, ...chain) => ({ tls: presenting(own, ...chain), trust: root.file });
const serving = (scene, tls) => ({ ...scene, tls: { ...scene.tls, ...tls } });
function issued(ofAuthority, ofLeaf, make = leaf) {
  const by = authority(ofAuthority);
  return { tls: presenting(make({ by, ...ofLeaf })), trust: by.file };
}
function issuedByOneWith(...extensions) {
  const by = certificate({ name: "Odd", extensions });
  return { tls: presenting(leaf({ by })), trust: by.file };
}
const rsa = () => underRoot(leaf({ by: root, kind: "RSA:2048" }));
const mutual = (cert, key, tls) => ({
  ...serving(underRoot(usual), { requestCert: true, ca: root.cert, ...tls }),
  cert,
  key,
});
const mutualAs = ({ file, keyFile }, tls) => mutual(file, keyFile, tls);
function clientChain(order) {
  const own = leaf({ by: middle, name: "ada", names: null });
  return mutual(fileOf(...order({ own, key: own.key })));
}

const WORKS = /^hi$/;
const WRONG_NAME = /for another name \(.*other\.example\.test.*\).*URL/;
const EXPIRED = /certificate expired at \d{4}-.*clock/;
const TOO_EARLY = /not valid until \d{4}-.*clock/;
const UNKNOWN = /authority that this machine does not trust.*--ca-file/;
const OUTDATED_FORM = /outdated form.*--ca-file/;
const OUTDATED_TLS = /has to allow TLS 1\.3/;
const UNUSABLE_KEY = /\bkey\b.*RSA of 2,048 bits/;

// curl's exit codes. Under TLS 1.3, a client learns of its refusal only when it next writes or reads.
const [OK, HANDSHAKE, OWN_CERTIFICATE, PEER, CA_FILE] = [[0], [35], [58], [60], [77]];
const TURNED_AWAY = [16, 35, 52, 55, 56];
/** Some builds of OpenSSL offer neither Ed448 nor finite-field DH in a handshake. */
const BY_BUILD = [...OK, ...HANDSHAKE];

/** A row is what it is about, its scene, curl's verdict, Reentry's, and why if they differ. */
const TABLE = [
  ["a leaf of the named authority", () => underRoot(usual), OK, WORKS],
  ["a chain with its intermediate", () => underRoot(leaf({ by: middle }), middle), OK, WORKS],
  ["a chain out of order, with a stray", () => underRoot(leaf({ by: middle }), stranger, root, middle), OK, WORKS],
  ["a wildcard", () => underRoot(leaf({ by: root, names: "DNS:*.example.test" })), OK, WORKS],

  ["a file with keys and text", () => trusting(fileOf("Bag: é\n", stranger, stranger.key, "-- x\n", root)), OK, WORKS],
  ["a file with Windows' line ends", () => trusting(fileOf(root.cert.replaceAll("\n", "\r\n"))), OK, WORKS],
  [
    "a TRUSTED CERTIFICATE",
    () => trusting(fileOf(openssl("x509", "-in", root.file, "-addtrust", "serverAuth"))),
    OK,
    WORKS,
  ],
  [
    "a TRUSTED CERTIFICATE that is marked as rejected for servers",
    () => trusting(fileOf(openssl("x509", "-in", root.file, "-addreject", "serverAuth"))),
    PEER,
    /does not trust|holds no certificate/,
  ],
  ["a folder", () => trusting(folderOf(stranger, root)), OK, WORKS],
  [
    "a file in DER",
    () => trusting(fileOf(new X509Certificate(root.cert).raw)),
    CA_FILE,
    WORKS,
    "Windows exports DER by default",
  ],
  ["a file with only a key", () => trusting(root.keyFile), CA_FILE, /holds no certificate.*PEM/],
  ["only the intermediate in the file", () => ({ ...underRoot(leaf({ by: middle })), trust: middle.file }), OK, WORKS],

  ["a named certificate, self-signed", () => pinned(leaf()), OK, WORKS],
  ["a named certificate with CA:TRUE", () => pinned(leaf({ isAuthority: true })), OK, WORKS],
  ["a named certificate as `req -x509` makes it", () => pinned(leaf({ isAuthority: true, names: null })), OK, WORKS],
  ["a named certificate of version 1", () => pinned(version1()), OK, WORKS],
  ["a named certificate of an unknown authority", () => pinned(usual), OK, WORKS],
  ["a named certificate for another name", () => pinned(leaf(OTHER_NAME)), PEER, WRONG_NAME],
  ["a named certificate with another CN", () => pinned(leaf({ ...OTHER_NAME, names: null })), PEER, WRONG_NAME],
  ["a named certificate that has expired", () => pinned(leaf({ from: LONG_AGO })), PEER, EXPIRED],
  ["a named certificate that is not valid yet", () => pinned(leaf({ from: NEXT_WEEK })), PEER, TOO_EARLY],
  [
    "a twin of the named certificate",
    () => ({ ...pinned(leaf()), trust: leaf().file }),
    PEER,
    /self-signed.*--ca-file/,
  ],
  ["a self-signed certificate that nobody named", () => underRoot(leaf()), PEER, /self-signed.*--ca-file/],

  ["a leaf of version 1", () => underRoot(version1({ by: root })), OK, WORKS],
  ["a leaf with only a CN", () => underRoot(leaf({ by: root, names: null })), OK, WORKS],
  ["a leaf of version 1 under TLS 1.2", () => serving(underRoot(version1({ by: root })), TLS_12), OK, WORKS],
  ["a leaf of version 1 for another name", () => underRoot(version1({ by: root, ...OTHER_NAME })), PEER, WRONG_NAME],
  ["a leaf of version 1 that has expired", () => underRoot(version1({ by: root, from: LONG_AGO })), PEER, EXPIRED],
  ["a leaf of version 1 of an unknown authority", () => underRoot(version1({ by: stranger })), PEER, UNKNOWN],
  ...Object.entries({ "of version 1": version1, "with only a CN": (of) => leaf({ ...of, names: null }) }).flatMap(
    ([form, make]) => [
      [
        `a leaf ${form} behind an intermediate`,
        () => underRoot(make({ by: middle }), middle),
        OK,
        OUTDATED_FORM,
        "only the library's verifier builds chains, and it takes no such leaf",
      ],
      [
        `a leaf ${form} within its authority's name constraint`,
        () => issued(constrained("example.test"), {}, make),
        OK,
        OUTDATED_FORM,
        "constraints are checked against alternative names only",
      ],
      [
        `a leaf ${form} outside its authority's name constraint`,
        () => issued(constrained("corp.test"), {}, make),
        PEER,
        /may not vouch|outdated form/,
      ],
      [
        `a leaf ${form} with the right issuer's name and another's signature`,
        () => underRoot(make({ by: authority({ name: "Company Root" }) })),
        [...PEER, ...HANDSHAKE],
        /signature does not fit|does not trust/,
      ],
      [`a leaf ${form} of an expired authority`, () => issued({ from: LONG_AGO }, {}, make), PEER, /expired.*clock/],
      [
        `a leaf ${form} that a named CA:FALSE certificate issued`,
        () => ({ tls: presenting(make({ by: client })), trust: client.file }),
        PEER,
        /may not sign|does not trust/,
      ],
      [`a leaf ${form} signed with SHA-1`, () => serving(issued({}, { signing: ["-sha1"] }, make), LAX), PEER, /SHA-1/],
    ],
  ),

  ["a root of version 1", () => issuedByOneWith(), OK, WORKS],
  [
    "a leaf of a named server that does not say CA:FALSE",
    () => issuedByOneWith("subjectAltName=DNS:a.test"),
    PEER,
    /may not sign/,
  ],
  [
    "an authority only for mail",
    () => issued({ extensions: ["extendedKeyUsage=emailProtection"] }),
    PEER,
    /may not sign/,
  ],
  [
    "an expired authority with an over-long serial number",
    () => issued({ from: LONG_AGO, signing: ["-set_serial", `0x${"7f".repeat(30)}`] }),
    PEER,
    /expired.*clock/,
  ],
  [
    "a leaf whose key is only for lists of revocations",
    () => issued({}, { extensions: ["keyUsage=cRLSign"] }),
    PEER,
    /not meant for a server/,
  ],
  ["a leaf with a CN, and only a mail address besides", () => issued({}, { names: "email:a@example.test" }), OK, WORKS],

  ["an authority with P-521", () => issued({ kind: "P-521" }, { signing: ["-sha512"] }), OK, WORKS],
  ["an authority with P-521 and SHA-256", () => issued({ kind: "P-521" }), OK, WORKS],
  ["an authority with P-521 and SHA-384", () => issued({ kind: "P-521" }, { signing: ["-sha384"] }), OK, WORKS],
  ["an authority with P-256 and SHA-512", () => issued({}, { signing: ["-sha512"] }), OK, WORKS],
  ["an authority with P-384 and SHA-512", () => issued({ kind: "P-384" }, { signing: ["-sha512"] }), OK, WORKS],
  ["an authority with RSA and SHA-512", () => issued({ kind: "RSA:2048" }, { signing: ["-sha512"] }), OK, WORKS],
  ["an authority that signs with RSA-PSS", () => issued({ kind: "RSA:2048" }, { signing: PSS }), OK, WORKS],
  ...["TLSv1.2", "TLSv1.3"].flatMap((maxVersion) => [
    ...["P-384", "P-521", "ED25519", "RSA:2048"].flatMap((kind) => [
      [`a chain of ${kind} under ${maxVersion}`, () => serving(issued({ kind }, { kind }), { maxVersion }), OK, WORKS],
      [
        `a client with ${kind} under ${maxVersion}`,
        () => mutualAs(leaf({ by: root, kind }), { maxVersion }),
        OK,
        WORKS,
      ],
    ]),
    [
      `key exchange on P-521 under ${maxVersion}`,
      () => serving(underRoot(leaf({ by: root, kind: "P-521" })), { maxVersion, ecdhCurve: "P-521" }),
      OK,
      WORKS,
    ],
    [`a client of version 1 under ${maxVersion}`, () => mutualAs(version1({ by: root }), { maxVersion }), OK, WORKS],
    [
      `no client certificate under ${maxVersion}`,
      () => mutual(undefined, undefined, { maxVersion }),
      TURNED_AWAY,
      /wants a client certificate.*--client-cert/,
    ],
  ]),
  ...["ED448", "RSA-PSS:2048"].flatMap((kind) => [
    [
      `a leaf with a key of ${kind}`,
      () => underRoot(leaf({ by: root, kind })),
      kind === "ED448" ? BY_BUILD : OK,
      /kind of key/,
      "the TLS library has no such keys",
    ],
    [
      `an authority with a key of ${kind}`,
      () => issued({ kind }),
      OK,
      /kind of key/,
      "the TLS library has no such keys",
    ],
  ]),

  ["a leaf for another name", () => underRoot(leaf({ by: root, ...OTHER_NAME })), PEER, WRONG_NAME],
  ["the right CN beside another name", () => underRoot(leaf({ by: root, names: OTHER_NAME.names })), PEER, WRONG_NAME],
  ["the right CN beside another name, named", () => pinned(leaf({ names: OTHER_NAME.names })), PEER, WRONG_NAME],
  ["a leaf that has expired", () => underRoot(leaf({ by: root, from: LONG_AGO })), PEER, EXPIRED],
  ["a leaf that is not valid yet", () => underRoot(leaf({ by: root, from: NEXT_WEEK })), PEER, TOO_EARLY],
  ["an authority that has expired", () => issued({ from: LONG_AGO }), PEER, /authority.*expired.*clock/],
  [
    "an intermediate that has expired",
    (by = authority({ by: root, from: LONG_AGO })) => underRoot(leaf({ by }), by),
    PEER,
    /expired.*clock/,
  ],
  ["an unknown authority", () => underRoot(leaf({ by: stranger })), PEER, /does not trust \("Stranger"\).*--ca-file/],
  ["an unknown authority that the server sends", () => underRoot(leaf({ by: stranger }), stranger), PEER, UNKNOWN],
  ["a missing intermediate", () => underRoot(leaf({ by: middle })), PEER, /Company Issuing.*intermediate/],
  [
    "a leaf that a named CA:FALSE certificate issued",
    () => ({ tls: presenting(leaf({ by: client })), trust: client.file }),
    PEER,
    /may not sign|does not trust/,
  ],
  ["a CA:FALSE certificate as intermediate", () => underRoot(leaf({ by: client }), client), PEER, /may not sign/],
  [
    "the right issuer's name and another's signature",
    () => underRoot(leaf({ by: authority({ name: "Company Root" }) })),
    [...PEER, ...HANDSHAKE],
    /signature does not fit.*--ca-file/,
  ],
  ["a name within its authority's constraint", () => issued(constrained("example.test")), OK, WORKS],
  ["a name outside its authority's constraint", () => issued(constrained("corp.test")), PEER, /may not vouch/],
  ...Object.entries({
    "a leaf": (extensions) => underRoot(leaf({ by: root, extensions })),
    "a leaf with only a CN": (extensions) => underRoot(leaf({ by: root, names: null, extensions })),
    "a named certificate": (extensions) => pinned(leaf({ extensions })),
  }).map(([what, scene]) => [
    `${what} that is for clients only`,
    () => scene(["extendedKeyUsage=clientAuth"]),
    PEER,
    /not meant for a server/,
  ]),
  ["an issued leaf with CA:TRUE", () => underRoot(leaf({ by: root, isAuthority: true })), OK, WORKS],
  ["a leaf signed with SHA-1", () => serving(issued({}, { signing: ["-sha1"] }), LAX), PEER, /SHA-1.*SHA-256/],
  ["a leaf with RSA 1024", () => serving(underRoot(leaf({ by: root, kind: "RSA:1024" })), LAX), PEER, UNUSABLE_KEY],
  ["an authority with RSA 1024", () => serving(issued({ kind: "RSA:1024" }), LAX), PEER, /too short|too weak/],

  ["a port that is not https", () => ({ trust: root.file }), HANDSHAKE, /does not speak TLS.*https/],
  ...["TLSv1", "TLSv1.1"].map((version) => [
    `a server with only ${version}`,
    () => serving(underRoot(usual), { ...LAX, minVersion: version, maxVersion: version }),
    HANDSHAKE,
    OUTDATED_TLS,
  ]),
  ...Object.entries({
    CBC: "ECDHE-RSA-AES128-SHA256",
    "RSA key exchange": "AES128-GCM-SHA256",
    "finite-field DH": "DHE-RSA-AES128-GCM-SHA256",
  }).map(([what, ciphers]) => [
    `a TLS 1.2 server with only ${what}`,
    () => serving(rsa(), { ...TLS_12, ciphers, dhparam: "auto" }),
    ciphers.startsWith("DHE") ? BY_BUILD : OK,
    OUTDATED_TLS,
    "the TLS library leaves out these ciphers",
  ]),

  ["a client's key after its chain", () => clientChain(({ own, key }) => [own, middle, key]), OK, WORKS],
  ["a client's key before its chain", () => clientChain(({ own, key }) => [key, "text\n", own, middle]), OK, WORKS],
  ["a client's key inside its chain", () => clientChain(({ own, key }) => [own, key, middle]), OK, WORKS],
  [
    "a client's chain with its leaf last",
    () => clientChain(({ own, key }) => [root, middle, own, key]),
    OWN_CERTIFICATE,
    WORKS,
    "the key tells which certificate is the leaf",
  ],
  ...["P-256", "P-521", "RSA:2048"].map((kind) => [
    `a client's ${kind} key in the traditional form`,
    (own = leaf({ by: root, kind })) => mutual(own.file, fileOf(openssl("pkey", "-in", own.keyFile, "-traditional"))),
    OK,
    WORKS,
  ]),
  ...Object.entries({ "PKCS #8": [], "the traditional form": ["-traditional"] }).map(([form, words]) => [
    `a client's key encrypted in ${form}`,
    () =>
      mutual(client.file, fileOf(openssl("pkey", "-in", client.keyFile, "-aes128", "-passout", "pass:x", ...words))),
    OWN_CERTIFICATE,
    /key is encrypted.*openssl pkey/,
  ]),
  ["another certificate's key", () => mutual(client.file, usual.keyFile), OWN_CERTIFICATE, /not belong.*--client-key/],
  ["a client certificate with no key", () => mutual(client.file), OWN_CERTIFICATE, /no key.*--client-key/],
];

/** Identifiers, byte dumps and the libraries' own phrases. */
const JARGON = /\b[A-Z][a-z]+[A-Z][a-z]+|\w::\w|[{}]|\d+, \d+, \d+|0x[\da-f]|invalid peer|fatal alert|os error/;
const given = (flag, value) => (value ? [flag, value] : []);

for (const [what, arrange, ofCurl, ofReentry, why] of TABLE) {
  const verdict = (works) => (works ? "connects" : "refuses");
  const verdicts = `curl ${ofCurl === BY_BUILD ? "may connect" : verdict(ofCurl === OK)}, Reentry ${verdict(ofReentry === WORKS)}`;
  test(`${what}: ${verdicts}${why ? `, since ${why}` : ""}`, async (t) => {
    assert.equal(Boolean(why), ofCurl.includes(0) !== (ofReentry === WORKS), "every difference has its reason");
    const { tls, trust, cert, key } = arrange();
    const provider = await Provider.start(t, { open: true, tls, publicOrigin: `https://${SERVER_NAME}` });
    const internet = await publicInternet(t, { [SERVER_NAME]: provider.site.port });
    const user = new Sandbox(t, { https_proxy: internet.origin });

    const forCurl = [trust.endsWith(".pem") ? "--cacert" : "--capath", trust, ...given("--cert", cert)];
    const curl = await user.run(["-sS", "--pass", "wrong", ...forCurl, ...given("--key", key), provider.url], {
      program: "curl",
    });
    assert.ok(ofCurl.includes(curl.code), `curl exited with ${curl.code}: ${curl.stderr}`);

    const flags = ["--ca-file", trust, ...given("--client-cert", cert), ...given("--client-key", key)];
    const answer = text(await (await user.host([provider.url, ...flags])).call());
    assert.match(answer, ofReentry);
    if (ofReentry === WORKS) return;
    assert.doesNotMatch(answer.replace(trust, ""), JARGON);
    assert.equal(provider.site.requests.length, curl.code === 0 ? 1 : 0, "Reentry sent nothing");
  });
}

const onLoopback = (by) => presenting(leaf({ by, names: "IP:127.0.0.1" }));
const TRUST_IN = {
  NODE_EXTRA_CA_CERTS: fileOf,
  SSL_CERT_FILE: fileOf,
  SSL_CERT_DIR: (certificate) => `${folderOf()}:${folderOf(certificate)}`,
  CURL_CA_BUNDLE: fileOf,
};

/** The server is under `ofServer` and its provider, to which only the daemon connects, under `ofProvider`. */
async function underTwoAuthorities(t, ofServer, ofProvider) {
  const provider = await Provider.start(t, { tls: onLoopback(ofServer) });
  provider.auth.server.setSecureContext(onLoopback(ofProvider));
  return provider;
}

/** What a first call ends in, with consent given if it is asked for. */
async function firstCall(user, provider, host) {
  const call = host.call();
  const tab = await Promise.race([user.tabs.next((url) => url.startsWith(provider.auth.origin)), call.then(() => {})]);
  if (tab) await consentDirectly(provider, tab);
  return text(await call);
}

for (const [name, holding] of Object.entries(TRUST_IN)) {
  test(`a daemon that starts with ${name} lends that trust to no other login`, async (t) => {
    const [user, provider] = [new Sandbox(t), await underTwoAuthorities(t, root, stranger)];
    await user.status({ env: { [name]: holding(stranger) } });
    const { pid } = await user.daemon();
    assert.match(await firstCall(user, provider, await user.host([provider.url, "--ca-file", root.file])), UNKNOWN);
    assert.deepEqual([provider.auth.requests.length, (await user.daemon()).pid], [0, pid]);
  });

  test(`a login's ${name} adds to --ca-file, and reaches a daemon that started without it`, async (t) => {
    const [user, provider] = [new Sandbox(t), await underTwoAuthorities(t, root, stranger)];
    await user.status();
    const { pid } = await user.daemon();
    const host = await user.host([provider.url, "--ca-file", root.file], { env: { [name]: holding(stranger) } });
    assert.equal(await firstCall(user, provider, host), "hi");
    provider.oauth.revokeAccess();
    assert.deepEqual([text(await host.call()), provider.refreshes.length, (await user.daemon()).pid], ["hi", 1, pid]);
  });

  test(`${name} hides the system's authorities neither from its own login nor from another`, async (t) => {
    const user = new Sandbox(t);
    user.write("system/ca-certificates.crt", root.cert);
    const mounting = `mount --bind system /etc/ssl/certs && exec "$@"`;
    const args = ["--mount", "sh", "-c", mounting, "sh", binary];
    // The first host starts the daemon.
    for (const env of [{ [name]: holding(stranger) }, {}]) {
      const provider = await underTwoAuthorities(t, root, root);
      const host = await user.host([...args, provider.url], { program: "unshare", env });
      assert.equal(await firstCall(user, provider, host), "hi");
    }
  });
}

import fs from "node:fs";
import net from "node:net";
import { runFixture } from "./fixture.js";
import { Site } from "./web.js";

/** A private CA in the user's folder, with a certificate for `names` and one for a client. */
export function privateCa(user, names = []) {
  const openssl = (...words) => runFixture("openssl", words, { cwd: user.dir });
  const newKey = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "2"];
  openssl(...newKey, "-keyout", "ca.key", "-out", "ca.pem", "-subj", "/CN=Test CA");
  const alternatives = ["127.0.0.1", ...names].map((name) => `${net.isIP(name) ? "IP" : "DNS"}:${name}`).join(",");
  for (const name of ["server", "client"]) {
    const extensions = ["-addext", "basicConstraints=CA:FALSE", "-addext", `subjectAltName=${alternatives}`];
    openssl(
      ...newKey,
      "-keyout",
      `${name}.key`,
      "-out",
      `${name}.pem`,
      "-subj",
      `/CN=${name}`,
      "-CA",
      "ca.pem",
      "-CAkey",
      "ca.key",
      ...extensions,
    );
  }
  const file = (name) => `${user.dir}/${name}`;
  const read = (name) => fs.readFileSync(file(name));
  return { file, server: { key: read("server.key"), cert: read("server.pem"), ca: read("ca.pem") } };
}

/**
 * A forward proxy that gives loopback servers public names: `routes` maps a host name to a port.
 * It is how a test has a server that Reentry takes for public, with no packet leaving the machine.
 */
export async function publicInternet(t, routes) {
  const site = await new Site().listen(t, (_, response) => response.writeHead(502).end());
  site.tunnels = [];
  site.server.on("connect", (request, socket) => {
    site.tunnels.push(request.url);
    const port = routes[request.url.replace(/:443$/, "")];
    if (!port) return socket.end("HTTP/1.1 502 Bad Gateway\r\n\r\n");
    const far = net.connect(port, "127.0.0.1", () => socket.write("HTTP/1.1 200 OK\r\n\r\n"));
    for (const [from, to] of [
      [socket, far],
      [far, socket],
    ])
      from.on("error", () => to.destroy()).pipe(to);
  });
  return site;
}

/** Consents without a browser that would have to trust the test's CA. */
export async function consentDirectly(provider, tab) {
  const query = Object.fromEntries(new URL(tab).searchParams);
  const response = { writeHead: (_, headers) => ({ end: () => fetch(headers.location) }) };
  provider.oauth.handle({ path: "/authorize", query }, response);
  return query;
}

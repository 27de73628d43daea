// Forward proxies on loopback. Each connects onward from an address of its own, so a server can tell who came round it.
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { runFixture, startFixture } from "./fixture.js";
import { eventually } from "./log.js";
import { freePort } from "./sandbox.js";
import { Site } from "./web.js";

export const [DIRECT, PROXIED] = ["127.0.0.1", "127.0.0.2"];

const onward = (port) => ({ port, host: "127.0.0.1", localAddress: PROXIED });
const at = (port, more) => ({ port, address: `127.0.0.1:${port}`, ...more });

function join(near, far) {
  near.on("error", () => far.destroy()).pipe(far);
  far.on("error", () => near.destroy()).pipe(near);
}

async function listening(t, server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => void server.close());
  return server.address().port;
}

async function started(user, program, args, port) {
  const { ready, errors } = startFixture(user, program, args);
  await ready(eventually(() => once(net.connect(port, "127.0.0.1").end().resume(), "connect").catch(() => false)));
  return at(port, { errors });
}

/** With a password, the user is `ada`. */
export async function tinyproxy(user, password) {
  const port = await freePort();
  const lines = [`Port ${port}`, "Listen 127.0.0.1", `Bind ${PROXIED}`, password ? `BasicAuth ada ${password}` : ""];
  return started(user, "tinyproxy", ["-d", "-c", user.write(`tinyproxy-${port}.conf`, `${lines.join("\n")}\n`)], port);
}

export async function microsocks(user, password) {
  const port = await freePort();
  const credentials = password ? ["-u", "ada", "-P", password] : [];
  return started(user, "microsocks", ["-i", "127.0.0.1", "-p", `${port}`, "-b", PROXIED, ...credentials], port);
}

/** Makes an https proxy of an http one. */
export async function behindTls(t, proxy, options) {
  return at(
    await listening(
      t,
      tls.createServer(options, (near) => join(near, net.connect(proxy.port, "127.0.0.1"))),
    ),
  );
}

/** Passes a proxy's closing on only when the client sends again, as if the two had crossed on the way. */
export async function closingLate(t, proxy) {
  const server = net.createServer((near) => {
    const far = net.connect(proxy.port, "127.0.0.1").on("error", () => near.destroy());
    far.pipe(near, { end: false });
    near.on("error", () => far.destroy()).on("end", () => far.end());
    near.on("data", (data) => (far.writable ? far.write(data) : near.destroy()));
  });
  return at(await listening(t, server));
}

/** SOCKS 4 and 4a, which microsocks lacks. `targets` has the hosts that it was asked for; all lead to loopback. */
export async function socks4(t) {
  const targets = new Set();
  const server = net.createServer((near) =>
    near.once("data", (request) => {
      if (request[0] !== 4) return near.destroy();
      const [address, [, name]] = [request.subarray(4, 8).join("."), String(request.subarray(8)).split("\0")];
      targets.add(address.startsWith("0.0.0.") ? name : address);
      near.write(Buffer.from([0, 90, 0, 0, 0, 0, 0, 0]));
      join(near, net.connect(onward(request.readUInt16BE(2))));
    }),
  );
  return at(await listening(t, server), { targets });
}

/**
 * A proxy that ends TLS as `own`, and starts it anew to servers under the authority `ca`. `routes` maps a host name to
 * a port, and `read()` gives all that clients have sent.
 */
export async function inspectingProxy(t, { own, ca, routes, password }) {
  const site = await new Site().listen(t, (_, response) => response.writeHead(502).end());
  let read = "";
  site.server.on("connect", ({ url, headers }, socket) => {
    socket.on("error", () => {});
    if (password && headers["proxy-authorization"] !== `Basic ${btoa(`ada:${password}`)}`)
      return socket.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
    const servername = url.replace(/:443$/, "");
    if (!routes[servername]) return socket.end("HTTP/1.1 502 Bad Gateway\r\n\r\n");
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    const near = new tls.TLSSocket(socket, { isServer: true, ...own });
    join(near, tls.connect({ socket: net.connect(onward(routes[servername])), servername, ca }));
    near.on("data", (data) => {
      read += data;
    });
  });
  return at(site.port, { read: () => read });
}

/** Sets keys below org.gnome.system.proxy, such as `mode` and `http.host`, in the user's own dconf database. */
export function setGnomeProxy(user, settings) {
  const words = Object.entries(settings).flatMap(([name, value]) => {
    const parts = `org.gnome.system.proxy.${name}`.split(".");
    return [parts.slice(0, -1).join("."), parts.at(-1), JSON.stringify(value)];
  });
  const script = 'while [ $# -gt 0 ]; do gsettings set "$1" "$2" "$3"; shift 3; done';
  const env = { PATH: "/usr/bin:/bin", HOME: user.dir };
  runFixture("dbus-run-session", ["sh", "-ec", script, "sh", ...words], { env });
}

export function setKdeProxy(user, settings) {
  const lines = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`);
  user.write(".config/kioslaverc", `ProxyUrlDisplayFlags=15\n\n[Proxy Settings]\n${lines.join("")}`);
}

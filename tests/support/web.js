import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import https from "node:https";
import { Log } from "./log.js";

export function json(response, body, status = 200, headers = {}) {
  response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));
}

export function raw(response, status, body = "", headers = {}) {
  response.writeHead(status, headers).end(body);
}

/** A loopback server that notes every request, and lets a test step in before its own handler. */
export class Site {
  requests = new Log();
  connections = new Set();
  #interceptors = [];

  async listen(t, handle, tls) {
    const listener = async (request, response) => {
      const body = Buffer.concat(await request.toArray().catch(() => [])).toString();
      const url = new URL(request.url, "http://site");
      const isJson = request.headers["content-type"]?.includes("json");
      const seen = {
        method: request.method,
        path: url.pathname,
        headers: request.headers,
        body,
        query: Object.fromEntries(url.searchParams),
        form: isJson ? {} : Object.fromEntries(new URLSearchParams(body)),
        json: isJson && body ? JSON.parse(body) : undefined,
        socket: request.socket,
      };
      this.requests.push(seen);
      const proceed = () => handle(seen, response);
      const interceptor = this.#interceptors.findLast(({ matches, times }) => times > 0 && matches(seen));
      if (!interceptor) return proceed();
      interceptor.times--;
      return interceptor.handler(response, seen, proceed);
    };
    this.server = createServer(tls).on("request", listener).listen(0, "127.0.0.1");
    this.server.on("connection", (socket) =>
      this.connections.add(socket.on("close", () => this.connections.delete(socket))),
    );
    await once(this.server, "listening");
    this.port = this.server.address().port;
    this.origin = `${tls ? "https" : "http"}://127.0.0.1:${this.port}`;
    t.after(() => this.stop());
    return this;
  }

  /** `which` is a path, a JSON-RPC method or a predicate. Returns a function that lifts the interception. */
  intercept(which, handler, times = Number.POSITIVE_INFINITY) {
    const interceptor = { matches: matcher(which), handler, times };
    this.#interceptors.push(interceptor);
    return () => {
      interceptor.times = 0;
    };
  }

  seen(which) {
    return this.requests.filter(matcher(which));
  }

  next(which) {
    return this.requests.next(matcher(which));
  }

  stop() {
    this.server.close();
    for (const socket of this.connections) socket.destroy();
  }

  async restart() {
    await once(this.server.listen(this.port, "127.0.0.1"), "listening");
  }
}

/** With `tls.http2`, the server speaks nothing else. */
function createServer(tls) {
  if (!tls) return http.createServer();
  return tls.http2 ? http2.createSecureServer({ ...tls, ...tls.http2 }) : https.createServer(tls);
}

function matcher(which) {
  return typeof which === "function" ? which : (request) => request.path === which || request.json?.method === which;
}

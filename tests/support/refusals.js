// A grammar of the ways in which servers say no, a seeded generator of cases, and a server that acts them out.
import { createHash } from "node:crypto";
import { MODERN } from "./host.js";
import { event, openStream, said } from "./mcp.js";
import { raw } from "./web.js";

export const CAUSES = ["dead token", "revoked grant", "dead session", "outage", "own failure"];
export const STATUSES = [200, 302, 400, 401, 403, 404, 409, 410, 419, 422, 429, 440, 498, 500, 502, 503, 504];
export const SHAPES = ["empty", "text", "html", "json", "oauth", "rpc", "result"];
export const CODES = [-32000, -32001, -32002, -32600, -32602, -32603, 401, 1001];
export const STAMPS = ["none", "uuid", "trace", "time", "date"];
/** How the answer to a call that has run differs from a refusal at the door. */
export const TRACES = ["words", "status", "code", "progress", "5xx", "internal error"];

/** Any cause may use any of these, so that the words never give it away. `ran` begins the answer to a call that ran. */
export const WORDS = {
  en: { ran: "Charged, but", all: ["Session not found", "Token expired", "invalid_token", "Too many requests"] },
  de: { ran: "Abgebucht, aber", all: ["Sitzung ungültig", "Anmeldung abgelaufen", "Zugriff verweigert"] },
  ja: {
    ran: "課金済みですが",
    all: ["セッションが見つかりません", "トークンの有効期限が切れています", "混雑しています"],
  },
  zh: { ran: "已扣款，但", all: ["会话不存在", "登录已过期", "请求过于频繁"] },
  ru: { ran: "Оплачено, но", all: ["Сеанс не найден", "Срок действия токена истёк"] },
  ar: { ran: "تم الدفع ولكن", all: ["انتهت الجلسة", "الوصول مرفوض"] },
};

/** The server's word that the token is at fault and the call did not run. */
export const isSign = ({ status, shape, challenge }) =>
  status === 401 ||
  // Some gateways add a bare pointer to whatever the server answers.
  (challenge === "pointer" ? status !== 200 && (shape !== "rpc" || status === 403) : Boolean(challenge)) ||
  (shape === "oauth" && status >= 400 && status < 500 && status !== 429);

/** After these, no probe can show that the call did not run. */
export const isTrouble = ({ status, code }) => status >= 500 || code === -32603;

/** Whether a host can be expected to see the words. A redirect's body is for nobody. */
export const hasWords = ({ status, shape }) => shape !== "empty" && status !== 302;

/** Deals each choice from a shuffled deck of its own, so that a short run already meets every value. */
function dealer(seed) {
  const decks = new Map();
  let dealt = 0;
  const below = (limit) => createHash("sha256").update(`${seed} ${dealt++}`).digest().readUInt32BE() % limit;
  return (name, values) => {
    const key = JSON.stringify([name, values]);
    if (!decks.get(key)?.length) decks.set(key, [...values]);
    const deck = decks.get(key);
    return deck.splice(below(deck.length), 1)[0];
  };
}

const except = (values, ...unwanted) => values.filter((value) => !unwanted.includes(value));

function drawRefusal(deal, cause, dialect) {
  const isAboutToken = cause === "dead token" || cause === "revoked grant";
  const statuses = {
    "dead session": except(STATUSES, 429),
    outage: [200, 302, 400, 403, 404, 429, 429, 500, 502, 503, 504],
    "own failure": except(STATUSES, 401),
  };
  // These have the most forms, so they come more often.
  const common = isAboutToken ? [200, 200, 401] : [200, 200];
  const status = deal("status", [...(statuses[cause] ?? except(STATUSES, 429)), ...common]);

  let shapes = [...except(SHAPES, "result"), "rpc"];
  if (status === 200) shapes = dialect === "sse" ? ["rpc"] : [...shapes, "rpc", "rpc"];
  if (status === 200 && (isAboutToken || cause === "own failure")) shapes = [...shapes, "result", "result", "result"];
  // A server that gives the sign of a dead token for another cause has only itself to blame.
  if (!isAboutToken && status !== 401) shapes = shapes.filter((shape) => !isSign({ status, shape }));
  const shape = deal("shape", shapes);

  const language = deal("language", Object.keys(WORDS).concat("en", "en"));
  const refusal = { status, shape, language, words: deal("words", WORDS[language].all), stamp: deal("stamp", STAMPS) };
  if (shape === "rpc") refusal.code = deal("code", CODES);
  if (shape === "rpc" && (status !== 200 || dialect !== "sse")) refusal.hasNullId = deal("id", [true, false, false]);
  if (["json", "rpc", "result"].includes(shape)) refusal.isStream = deal(`stream ${status === 200}`, [true, false]);

  if (isAboutToken && shape === "result") refusal.challenge = "meta";
  else if (status === 401) refusal.challenge = deal("401", [undefined, "error", "pointer"]);
  else if (isAboutToken && status < 500 && !(status === 200 && dialect === "sse"))
    refusal.challenge = deal("challenge", [undefined, undefined, undefined, undefined, "error", "pointer"]);
  // Like 429, it means wait, so no dead token or session is refused with it.
  if (!isAboutToken && cause !== "dead session" && [403, 429, 503].includes(status))
    refusal.hasRetryAfter = deal("retry-after", [true, false]);
  return refusal;
}

/** The answer to a call that ran just before the trouble began. Nobody could tell one without a trace. */
function drawAnswerAfterRun(deal, refusal) {
  const { status, shape, code, language, words } = refusal;
  const answers = {
    words: hasWords(refusal) && { words: `${WORDS[language].ran} ${words}` },
    status: status !== 200 && { status: status === 409 ? 422 : 409 },
    code: shape === "rpc" && { code: code === -32000 ? -32001 : -32000 },
    progress: status === 200 && shape === "rpc" && { isStream: true, hasProgress: true },
    "5xx": status >= 500 && {},
    "internal error": code === -32603 && {},
  };
  const possible = TRACES.filter((trace) => answers[trace]);
  if (possible.length === 0) return undefined;
  // The last three need a rare refusal, so they take every chance.
  const rare = possible.filter((trace) => TRACES.indexOf(trace) >= 3);
  const trace = deal("trace", rare.length > 0 ? rare : possible);
  const answer = { trace, ...answers[trace] };
  return isSign({ ...refusal, ...answer }) ? undefined : answer;
}

/** The first `count` cases of a seed. A longer run begins with the cases of a shorter one. */
export function drawCases(seed, count) {
  const deal = dealer(seed);
  return Array.from({ length: count }, (_, index) => {
    const cause = deal("cause", CAUSES);
    const dialects = cause === "dead session" ? ["legacy", "legacy", "sse"] : ["legacy", "legacy", "modern", "sse"];
    const dialect = deal(`dialect ${cause}`, dialects);
    const refusal = drawRefusal(deal, cause, dialect);
    const drawn = { index, cause, dialect, version: deal("host", ["2025-11-25", MODERN]), refusal };
    if (cause === "own failure") return { ...drawn, afterRun: deal("ran", [{}, {}, undefined]) };
    if (cause === "outage") drawn.lastsForRequests = deal("length", [undefined, undefined, deal("n", [1, 2, 3, 5, 8])]);
    if (!isSign(refusal) && deal(`ran ${cause}`, [true, false, false]))
      drawn.afterRun = drawAnswerAfterRun(deal, refusal);
    return drawn;
  });
}

/** The session that a request belongs to, over either transport. */
export const sessionOf = ({ headers, query }) => headers["mcp-session-id"] ?? query.channel;

export const hasDeadToken = (provider, { headers: { authorization } }) =>
  Boolean(authorization) && !provider.oauth.scopesOf(authorization.replace(/^Bearer /, ""));

let stamped = 0;

/** What differs from one refusal to the next. */
function stamp(kind) {
  const hex = createHash("sha256").update(String(++stamped)).digest("hex");
  const time = new Date(Date.UTC(2026, 0, 1) + stamped * 1001);
  return {
    none: "",
    uuid: ` (${hex.replace(/^(.{8})(.{4})(.{3})(.{4})(.{12}).*/, "$1-$2-4$3-$4-$5")})`,
    trace: ` [trace=${hex.slice(0, 24)}, request ${stamped}]`,
    time: ` ${time.toISOString()}`,
    date: ` (${time.toUTCString()})`,
  }[kind];
}

/** Answers a request to `provider` with a refusal. */
export function refuse(provider, refusal, response, request) {
  const { status, shape = "text", code, challenge, hasNullId, isStream, hasProgress, hasRetryAfter } = refusal;
  const words = refusal.words + stamp(refusal.stamp ?? "none");
  const pointer = `resource_metadata="${provider.origin}/.well-known/oauth-protected-resource/mcp"`;
  const header = challenge === "pointer" ? `Bearer ${pointer}` : `Bearer error="invalid_token", ${pointer}`;
  const { id = null, method, params } = request.json ?? {};
  // Only a call has a result that can fail.
  if (shape === "result" && method !== "tools/call") return raw(response, 401, "", { "www-authenticate": header });

  const _meta = challenge && { "mcp/www_authenticate": [header] };
  const resultType = provider.options.dialect === "modern" ? "complete" : undefined;
  const message = {
    json: { ok: false, message: words },
    oauth: { error: "invalid_token", error_description: words },
    rpc: { jsonrpc: "2.0", id: hasNullId ? null : id, error: { code, message: words } },
    result: { jsonrpc: "2.0", id, result: { ...said(words), isError: true, resultType, _meta } },
  }[shape];
  const progress = { method: "notifications/progress", params: { ...params?._meta, progress: 1 } };
  const events = `${hasProgress ? event(progress) : ""}event: message\ndata: ${JSON.stringify(message)}\n\n`;
  const channel = provider.mcp.streams.items[request.query.channel]?.response;
  if (channel && status === 200) {
    raw(response, 202, "Accepted");
    return id !== null && channel.write(events);
  }

  const headers = {
    ...(challenge && challenge !== "meta" && { "www-authenticate": header }),
    ...(hasRetryAfter && { "retry-after": "1" }),
    ...(status === 302 && { location: `${provider.auth.origin}/portal?from=${stamped}` }),
  };
  if (isStream && status === 200) return openStream(response, headers).end(events);
  const [type, body] =
    {
      empty: [undefined, ""],
      text: ["text/plain; charset=utf-8", words],
      html: ["text/html; charset=utf-8", `<!doctype html><html><title>${words}</title><body><h1>${words}</h1></html>`],
    }[shape] ?? (isStream ? ["text/event-stream", events] : ["application/json", JSON.stringify(message)]);
  return raw(response, status, body, { ...headers, ...(type && { "content-type": type }) });
}

/** Lets a case's trouble begin with the next call. Returns a function that ends an outage. */
export function actOut(provider, { cause, refusal, afterRun, lastsForRequests }) {
  const { site, oauth } = provider;
  const session = sessionOf(site.seen("tools/call").at(-1));
  const isHit = {
    "dead token": (request) => hasDeadToken(provider, request),
    "revoked grant": (request) => hasDeadToken(provider, request),
    "dead session": (request) => sessionOf(request) === session,
    outage: () => true,
    "own failure": (request) => request.json?.params?.arguments?.text === "first",
  }[cause];
  let end;
  const begin = () => {
    if (cause === "dead token") oauth.revokeAccess();
    if (cause === "revoked grant") oauth.revokeAll();
    end = site.intercept(
      (request) => request.path === "/mcp" && isHit(request),
      (response, request) => {
        if (cause === "own failure" && afterRun) provider.calls.push(request.json.params);
        refuse(provider, refusal, response, request);
      },
      lastsForRequests,
    );
  };
  const runFirst = (response, request) => {
    provider.calls.push(request.json.params);
    begin();
    refuse(provider, { ...refusal, ...afterRun }, response, request);
  };
  if (afterRun && cause !== "own failure") site.intercept("tools/call", runFirst, 1);
  else begin();
  return () => end();
}

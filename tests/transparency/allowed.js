// All that may differ between a conversation through Reentry and the same one without it.
import { isDeepStrictEqual } from "node:util";
import { META, MODERN } from "../support/host.js";
import { HANG_UP } from "./wire.js";

const HAS_MODES = "2025-11-25";

const is = (method) => (entry) => entry.message.method === method;
const isRequest = ({ message }) => message.method && "id" in message;
const revisionOf = (initialize) => initialize.reply?.result?.protocolVersion;
const hasFailed = (entry) => entry?.reply?.error || entry?.status >= 300;

/** Whether Reentry sent this by itself: without Reentry, its topic has no such message. */
const isOwn = (entry, direct) => !direct.server.filter(is(entry.message.method)).some((e) => e.topic === entry.topic);

function drop(run, unwanted) {
  run.server = run.server.filter((entry, at, all) => !unwanted(entry, all.slice(0, at)));
}

/** Each takes one difference out of the two runs, in this order. A run has what its `host` and `server` were sent. */
const ALLOWED = {
  // A list that was answered from memory may turn out stale, whatever the server promises.
  "listChanged in the greeting"(direct) {
    const capabilities = direct.host[0]?.message.result.capabilities ?? {};
    for (const list of ["tools", "prompts", "resources"]) if (capabilities[list]) capabilities[list].listChanged = true;
  },

  // Reentry translates between revisions, so the host gets the one that it asked for.
  "the revision in the greeting"(direct, through, { version }) {
    const result = direct.host[0]?.message.result;
    if (result?.protocolVersion) result.protocolVersion = version;
    if (result?.supportedVersions && through.host[0]?.message.result?.supportedVersions?.includes(version))
      result.supportedVersions = through.host[0].message.result.supportedVersions;
  },

  // Only asking shows a server's era. The answer is remembered.
  "one attempt at server/discover"(direct, through, { launch }) {
    const [first] = through.server;
    if (launch === "first" && is("server/discover")(first) && isOwn(first, direct)) through.server.shift();
  },

  // The same goes for its transport.
  "one refused POST to a server of HTTP+SSE"(_, through, { launch }) {
    const [first] = through.server;
    if (launch === "first" && is("initialize")(first) && [404, 405].includes(first.status)) through.server.shift();
  },

  // The specification tells whoever cancels to ignore a reply that still comes.
  "no reply to a cancelled request"(direct) {
    direct.host = direct.host.filter(({ topic, message }) => topic !== "cancellation" || !message.error);
  },

  // Reentry has to hear of changes for its remembered lists, so it listens by itself, for the host's listens too.
  "Reentry's own listen"(direct, through) {
    for (const run of [direct, through]) {
      const ids = run.server.filter(is("subscriptions/listen")).map(({ message }) => message.id);
      drop(run, is("subscriptions/listen"));
      drop(run, (entry) => is(HANG_UP)(entry) && ids.includes(entry.message.params.requestId));
    }
  },

  // Only the reply shows that a server is too old for the modes. That too is remembered.
  "a first session with a server that negotiates down"(_, through, { version, launch }) {
    const [first, second] = through.server.filter(is("initialize")).filter(revisionOf);
    if (launch !== "first" || !second || version < HAS_MODES || revisionOf(first) >= HAS_MODES) return;
    drop(
      through,
      (entry) => entry === first || (is("notifications/initialized")(entry) && entry.session === first.session),
    );
  },

  // Reentry shows a server's links for any host. Before the modes, the key alone promised forms.
  "the modes of elicitation, from 2025-11-25 on"(_, through, { capabilities: { elicitation } }) {
    const withLinks = { ...(elicitation && { form: {} }), url: {} };
    for (const entry of through.server) {
      const { params } = entry.message;
      const hasModes = is("initialize")(entry) && revisionOf(entry) >= HAS_MODES;
      const declared = hasModes ? params.capabilities : params?._meta?.[`${META}clientCapabilities`];
      if (!isDeepStrictEqual(declared?.elicitation, withLinks)) continue;
      if (elicitation) declared.elicitation = elicitation;
      else delete declared.elicitation;
    }
  },

  // A modern call repeats some arguments in headers, and only the tool's schema says which.
  "one list of a modern server's tools before the first call"(direct, through, { version }) {
    if (version !== MODERN) return;
    const call = through.server.findIndex(is("tools/call"));
    const pages = through.server.slice(0, call).filter((entry) => is("tools/list")(entry) && isOwn(entry, direct));
    const isDue = (page, at) =>
      at === 0 ||
      (page.message.params.cursor && page.message.params.cursor === pages[at - 1].reply?.result?.nextCursor);
    drop(through, (entry) => pages.filter(isDue).includes(entry));
  },

  // It tells a request's own failure from a dead token or session. A result needs none, with `isError` or without.
  "one probe right after a failed request"(direct, through) {
    const isBare = ({ message }) => Object.keys(message.params ?? {}).every((key) => key === "_meta");
    const isProbe = (entry) => is("tools/list")(entry) && isBare(entry) && isOwn(entry, direct);
    drop(through, (entry, before) => isProbe(entry) && hasFailed(before.findLast(isRequest)));
  },

  // Reentry sends requests of its own, so it numbers them all. Replies have to carry the id that the asker chose.
  "the ids of requests"(direct, through) {
    for (const side of [direct.host, direct.server, through.host, through.server]) {
      const requests = side.filter(isRequest).map(({ message }) => message);
      const ids = requests.map(({ id }) => id);
      for (const { message } of side.filter(({ message }) => message.params?.requestId !== undefined))
        message.params.requestId = ids.indexOf(message.params.requestId);
      for (const request of requests) request.id = "any";
    }
  },
};

/** A topic's messages in order. Changes travel on a stream of their own, and so race with replies on any path. */
function about(topic, entries) {
  const isChange = ({ message }) => /list_changed$|resources\/updated$/.test(message.method);
  const own = entries.filter((entry) => entry.topic === topic).toSorted((a, b) => isChange(a) - isChange(b));
  return own.map(({ message, headers }) => ({ ...message, ...(headers && { headers }) }));
}

/** What differs and may not, as `[where, directly, through Reentry]`. `context` has the host's options and the `launch`. */
export function differences(directRun, throughRun, context) {
  const [direct, through] = [structuredClone(directRun), structuredClone(throughRun)];
  for (const allow of Object.values(ALLOWED)) allow(direct, through, context);
  return ["host", "server"].flatMap((side) =>
    [...new Set([...direct[side], ...through[side]].map(({ topic }) => topic))]
      .map((topic) => [`${topic}, at the ${side}`, about(topic, direct[side]), about(topic, through[side])])
      .filter(([, left, right]) => !isDeepStrictEqual(left, right)),
  );
}

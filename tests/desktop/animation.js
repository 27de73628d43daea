// Run by scripts/animation: films the real Gemini CLI on Plasma, with a scripted model and the demo's server.

import path from "node:path";
import { test } from "node:test";
import { setTimeout as pause } from "node:timers/promises";
import { gemini } from "../hosts/drivers/gemini.js";
import { Model } from "../hosts/model.js";
import { PROGRAMS } from "../hosts/programs.js";
import { binary, root } from "../support/sandbox.js";
import { Browser } from "./browser.js";
import { allowDemo, Desk } from "./desk.js";
import { until } from "./until.js";
import { Plasma } from "./wayland.js";

/** The pauses are for the viewer. */
const A_LOOK_MS = 1600;
const AS_GIF = "fps=8,scale=960:-1:flags=lanczos,split[a][b];[a]palettegen=128[p];[b][p]paletteuse=dither=none";

test("a call, the dead login, the click, the result", async (t) => {
  const desk = await Desk.open(t, { Desktop: Plasma });
  const { session, user } = desk;
  const [url] = (await user.start(["demo", "--serve"]).lines.next()).match(/http\S+mcp/);
  user.write(".config/reentry/config.toml", `[servers.notes]\nurl = "${url}"\n`);
  await user.login({ consent: allowDemo }, ["notes"]);
  const earlier = await user.host(["notes"]);
  await earlier.tools();
  await earlier.call("kill_login", {});
  await earlier.close();

  delete session.env.BROWSER;
  const browser = await Browser.open(desk);
  await desk.startApp();
  const model = await Model.start(t, "list_notes", {});
  model.lastWords = (notes) => `Here are your notes: ${notes.replace(/<.*?>\n?/g, "")}`;
  const work = path.dirname(user.write("project/README.md", ""));
  const person = {
    work,
    write: user.write.bind(user),
    writeJson: (name, json) => user.write(name, JSON.stringify(json)),
  };
  const env = gemini.configure(person, model, { name: "notes", command: binary, args: ["notes"] });
  const look = [
    "--hide-menubar",
    "--hide-tabbar",
    "--notransparency",
    "-p",
    "font=Monospace,12",
    "-p",
    "TerminalColumns=74",
    "-p",
    "TerminalRows=27",
  ];
  const tmux = [
    "tmux",
    "-u",
    "-S",
    desk.path("tmux"),
    "-f",
    user.write(".tmux.conf", "set -g status off\nset -g set-titles on\nset -g set-titles-string 'Gemini CLI'\n"),
  ];
  session.start(
    "konsole",
    [...look, "-p", "LocalTabTitleFormat=%w", "--workdir", work, "-e", ...tmux, "new-session", PROGRAMS.gemini],
    env,
  );
  const shows = (words) => until(`${words}`, async () => words.test(await session.run(...tmux, "capture-pane", "-p")));
  await shows(/1 MCP server/);
  await session.click(640, 200);

  const film = desk.path("film.mkv");
  const camera = session.start("ffmpeg", `-f x11grab -framerate 8 -i ${session.screen} -c:v ffv1 ${film}`.split(" "));
  await camera.ready(until("the camera", () => camera.errors.includes("frame=")));
  await session.asPerson("xdotool", "type", "--delay", "90", "Use my notes");
  await session.asPerson("xdotool", "sleep", ".6", "key", "Return");
  await session.notification();
  await pause(A_LOOK_MS);
  await session.asPerson("xdotool", "mousemove", "1040", "690", "sleep", ".6");
  await session.clickNotification();
  const tab = await browser.tab("Allow access?");
  await pause(A_LOOK_MS);
  await tab.click("#allow");
  await session.becomesActive("Gemini CLI");
  await shows(/Here are your notes/);
  await pause(2 * A_LOOK_MS);
  camera.stdin.end("q");
  await camera.ended;
  await session.run(
    "ffmpeg",
    "-y",
    "-i",
    film,
    "-filter_complex",
    AS_GIF,
    path.join(root, "docs/images/one-click.gif"),
  );
});

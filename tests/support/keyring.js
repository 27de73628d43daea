import { once } from "node:events";
import { runFixture, startFixture } from "./fixture.js";
import { eventually } from "./log.js";

/** Gives a sandbox a real gnome-keyring on a D-Bus of its own, and lets Reentry choose its keystore. */
export async function startKeyring(user) {
  // With no service folders, the bus cannot start a prompter or a second keyring.
  const config = user.write(
    "bus.conf",
    `<busconfig><type>session</type><listen>unix:path=${user.dir}/bus</listen>
     <policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`,
  );
  const bus = startFixture(user, "dbus-daemon", [`--config-file=${config}`, "--print-address"]);
  user.env.DBUS_SESSION_BUS_ADDRESS = await bus.ready(bus.lines.next());
  user.env.REENTRY_KEYSTORE = undefined;

  const run = (program, ...words) => runFixture(program, words, { env: user.env });
  const service = ["--session", "--print-reply", "--dest=org.freedesktop.secrets", "/org/freedesktop/secrets"];
  let daemon;
  const keyring = {
    async start() {
      daemon = startFixture(user, "gnome-keyring-daemon", ["--foreground", "--unlock", "--components=secrets"]);
      daemon.child.stdin.end("test password");
      const readAlias = [...service, "org.freedesktop.Secret.Service.ReadAlias", "string:default"];
      const isUp = async () => (await user.run(readAlias, { program: "dbus-send" })).stdout.includes("/collection/");
      await daemon.ready(eventually(isUp));
    },
    async stop() {
      daemon.child.kill("SIGKILL");
      await once(daemon.child, "exit");
    },
    signal: (name) => daemon.child.kill(name),
    lock: async () =>
      run(
        "dbus-send",
        ...service,
        "org.freedesktop.Secret.Service.Lock",
        "array:objpath:/org/freedesktop/secrets/collection/login",
      ),
    /** All that the keychain holds under a service name, as `secret-tool` prints it. */
    search: async (attribute, value) => run("secret-tool", "search", "--all", attribute, value),
  };
  await keyring.start();
  return keyring;
}

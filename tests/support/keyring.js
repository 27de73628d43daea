// Real Secret Services, each on a D-Bus of the sandbox's own.
import { once } from "node:events";
import path from "node:path";
import { runFixture, startFixture } from "./fixture.js";
import { eventually } from "./log.js";

const SERVICE = ["--session", "--print-reply", "--dest=org.freedesktop.secrets"];
const ROOT = "/org/freedesktop/secrets";

const decoded = (text) =>
  text.replace(/reentry-base64-v1 ([\w+/=]+)/g, (_, encoded) => Buffer.from(encoded, "base64").toString());

/** Starts the bus, lets Reentry choose its keystore, and returns what can be done with any Secret Service. */
async function startBus(user) {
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
  const ask = async (...words) => (await user.run([...SERVICE, ...words], { program: "dbus-send" })).stdout;
  const defaultCollection = async () =>
    (await ask(ROOT, "org.freedesktop.Secret.Service.ReadAlias", "string:default")).match(
      /"(.*\/collection\/.*)"/,
    )?.[1];
  const isUnlocked = async () => {
    const locked = ["string:org.freedesktop.Secret.Collection", "string:Locked"];
    const collection = await defaultCollection();
    return collection && (await ask(collection, "org.freedesktop.DBus.Properties.Get", ...locked)).includes("false");
  };

  const items = {
    /** All that the keychain holds with this attribute, as `secret-tool` prints it, but with Reentry's base64 undone. */
    search: async (attribute, value) => decoded(run("secret-tool", "search", "--all", "--unlock", attribute, value)),
    /** The secret of an item, exactly as the keychain gives it. */
    read: async (attributes) => run("secret-tool", "lookup", ...Object.entries(attributes).flat()),
    clear: async (attributes) => run("secret-tool", "clear", ...Object.entries(attributes).flat()),
    /** Stores an item as another program would. */
    async store(attributes, secret) {
      const words = ["store", "--label=item", ...Object.entries(attributes).flat()];
      const { code, stderr } = await user.run(words, { program: "secret-tool", input: secret });
      if (code !== 0) throw new Error(`secret-tool could not store an item: ${stderr}`);
    },
    /** Stores an item beside any that have the same attributes, which `secret-tool` alone would replace. */
    async storeTwin(attributes, secret) {
      await items.store({ username: "twin" }, secret);
      const found = await ask(ROOT, "org.freedesktop.Secret.Service.SearchItems", "dict:string:string:username,twin");
      const item = ["--dest=org.freedesktop.secrets", `--object-path=${found.match(/object path "(.*)"/)[1]}`];
      const change = ["org.freedesktop.Secret.Item", "Attributes", `<${JSON.stringify(attributes)}>`];
      run("gdbus", "call", "--session", ...item, "--method=org.freedesktop.DBus.Properties.Set", ...change);
    },
  };
  return { run, defaultCollection, isUnlocked, items };
}

/** The file of a keyring with no password, as gnome-keyring writes it: nothing in a secret is escaped. */
function plainKeyringFile(items) {
  const groups = items.flatMap(([attributes, secret], index) => [
    `[${index + 1}]\nitem-type=0\ndisplay-name=item\nsecret=${secret}\nmtime=1\nctime=1\n`,
    ...Object.entries(attributes).map(
      ([name, value], at) => `[${index + 1}:attribute${at}]\nname=${name}\ntype=string\nvalue=${value}\n`,
    ),
  ]);
  return ["[keyring]\ndisplay-name=login\n", ...groups].join("\n");
}

/**
 * Gives a sandbox a real gnome-keyring. With no `password`, as under automatic login, its file is plain text.
 * `holding` has the items of an earlier desktop session, as [attributes, secret].
 */
export async function startKeyring(user, { password = "test password", holding = [] } = {}) {
  const { run, defaultCollection, items } = await startBus(user);
  if (!password) {
    user.write(".local/share/keyrings/login.keyring", plainKeyringFile(holding));
    user.write(".local/share/keyrings/default", "login");
  }
  let daemon;
  const keyring = {
    ...items,
    async start() {
      const unlock = password ? ["--unlock"] : [];
      daemon = startFixture(user, "gnome-keyring-daemon", ["--foreground", ...unlock, "--components=secrets"]);
      daemon.child.stdin.end(password);
      await daemon.ready(eventually(defaultCollection));
    },
    async stop() {
      daemon.child.kill("SIGKILL");
      await once(daemon.child, "exit");
    },
    signal: (name) => daemon.child.kill(name),
    lock: async () =>
      run(
        "dbus-send",
        ...SERVICE,
        ROOT,
        "org.freedesktop.Secret.Service.Lock",
        `array:objpath:${ROOT}/collection/login`,
      ),
  };
  await keyring.start();
  if (password) for (const item of holding) await keyring.store(...item);
  return keyring;
}

/** An empty database that shows its root group to the Secret Service. The two spellings are of one UUID. */
const DATABASE = `<KeePassFile>
  <Meta><CustomData><Item>
    <Key>FDO_SECRETS_EXPOSED_GROUP</Key><Value>{01010101-0101-0101-0101-010101010101}</Value>
  </Item></CustomData></Meta>
  <Root><Group><UUID>AQEBAQEBAQEBAQEBAQEBAQ==</UUID><Name>Root</Name></Group></Root>
</KeePassFile>`;

/**
 * Gives a sandbox a real KeePassXC, with no screen, which asks for no confirmations.
 * A search in its locked database waits on a dialog if it `asksToUnlock`, as by default, and otherwise finds nothing.
 */
export async function startKeePassXC(user, { asksToUnlock = true, holding = [] } = {}) {
  const { run, isUnlocked, items } = await startBus(user);
  const [database, key] = [path.join(user.dir, "keepassxc/test.kdbx"), user.write("keepassxc/key", "test key")];
  const source = user.write("keepassxc/test.xml", DATABASE);
  run("keepassxc-cli", "import", "--set-key-file", key, "--decryption-time", "100", source, database);
  const config = user.write(
    "keepassxc/keepassxc.ini",
    `[General]\nSingleInstance=false\n[FdoSecrets]\nEnabled=true\nShowNotification=false
ConfirmAccessItem=false\nConfirmDeleteItem=false\nUnlockBeforeSearch=${asksToUnlock}\n`,
  );
  const WINDOW = "org.keepassxc.KeePassXC.MainWindow";
  const tell = (method, ...words) =>
    run(
      "dbus-send",
      "--session",
      "--type=method_call",
      `--dest=${WINDOW}`,
      "/keepassxc",
      `${WINDOW}.${method}`,
      ...words,
    );
  let app;
  const keyring = {
    ...items,
    async start() {
      const env = { QT_QPA_PLATFORM: "offscreen", XDG_RUNTIME_DIR: user.dir };
      app = startFixture(user, "keepassxc", ["--config", config, "--keyfile", key, "--pw-stdin", database], { env });
      app.child.stdin.end("\n");
      await app.ready(eventually(isUnlocked));
    },
    /** It saves a moment after each change, and for certain before it locks. */
    async stop() {
      await keyring.lock();
      app.child.kill("SIGKILL");
      await once(app.child, "exit");
    },
    // It ignores the request while it is saving.
    lock: () => eventually(async () => !(await isUnlocked()) || void tell("lockAllDatabases")),
    async unlock() {
      tell("openDatabase", `string:${database}`, "string:", `string:${key}`);
      await app.ready(eventually(isUnlocked));
    },
  };
  await keyring.start();
  for (const item of holding) await keyring.store(...item);
  return keyring;
}

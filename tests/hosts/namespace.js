// Imported first, this moves a test file into namespaces of its own: a network that has only loopback, a hosts file
// that gives loopback the names below, and a process tree that ends with it, whatever a host leaves running.
import { spawnSync } from "node:child_process";
import path from "node:path";

export const SERVER_NAME = "mcp.notes.example";
export const PROVIDER_NAME = "login.notes.example";

if (!process.env.HOSTS_NAMESPACE) {
  // The shell stays, as the first process, to reap orphans.
  const script = 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && mount --bind "$0" /etc/hosts && "$@"; exit $?';
  const own = ["--map-root-user", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"];
  const again = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const { status, error } = spawnSync(
    "unshare",
    [...own, "sh", "-c", script, path.join(import.meta.dirname, "etc-hosts"), ...again],
    { stdio: "inherit", env: { ...process.env, HOSTS_NAMESPACE: "1" } },
  );
  if (error) throw error;
  process.exit(status ?? 1);
}

// Runs inside KWin 5 or 6, whose engine is Qt's and knows little beyond ES2016.

/** @typedef {{ pid: number, resourceClass: object, desktopFileName: object, normalWindow: boolean, stackingOrder: number }} KwinWindow */
/** @typedef {{ connect(listener: () => void): void }} Signal */
/** @typedef {{ windowList(): KwinWindow[], activeWindow: KwinWindow, windowActivated: Signal }} Workspace6 */
/** @typedef {{ clientList(): KwinWindow[], activeClient: KwinWindow, clientActivated: Signal }} Workspace5 */

/**
 * Activates the topmost window of the first of `processes` that has one, or else of an app with one of `names`.
 * @param {Workspace5 | Workspace6} workspace
 * @param {number[]} processes
 * @param {string[]} names In lower case.
 * @param {(word: "none" | "found" | "front") => void} report
 */
// biome-ignore lint/correctness/noUnusedVariables: kwin.rs appends the call.
function raise(workspace, processes, names, report) {
  /** @param {KwinWindow} window */
  const rank = (window) => {
    const isNamed = [window.resourceClass, window.desktopFileName].some((name) =>
      names.includes(`${name}`.toLowerCase()),
    );
    return isNamed ? processes.length : processes.indexOf(window.pid);
  };
  const all = "windowList" in workspace ? workspace.windowList() : workspace.clientList();
  const windows = all.filter((window) => window.normalWindow && rank(window) >= 0);
  windows.sort((a, b) => rank(a) - rank(b) || b.stackingOrder - a.stackingOrder);
  const target = windows[0];
  report(target ? "found" : "none");
  if (!target) return;
  const check = () => {
    if (("windowList" in workspace ? workspace.activeWindow : workspace.activeClient) === target) report("front");
  };
  // An X11 window gets the focus a moment later.
  if ("windowList" in workspace) {
    workspace.windowActivated.connect(check);
    workspace.activeWindow = target;
  } else {
    workspace.clientActivated.connect(check);
    workspace.activeClient = target;
  }
  check();
}

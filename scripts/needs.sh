# Sourced by the other scripts. Each function installs what is lacking, and says so first.
# shellcheck shell=sh disable=SC2034

TARGET="${CARGO_TARGET_DIR:-$PWD/target}"
TOOLS="$TARGET/tools"
GUI_PACKAGES="pkg-config libwebkit2gtk-4.1-dev libayatana-appindicator3-dev librsvg2-dev libxdo-dev"

need_packages() {
  if ! command -v apt-get >/dev/null; then
    echo "This system has no apt. Going on in the hope that it has the equivalents of: $*" >&2
    return 0
  fi
  missing=
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
  done
  [ -n "$missing" ] || return 0
  echo "Installing with apt:$missing" >&2
  as_root=
  [ "$(id -u)" = 0 ] || as_root=sudo
  $as_root apt-get update -qq
  # shellcheck disable=SC2086
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq ${APT_OPTIONS:-} $missing >/dev/null
}

need_rust() {
  PATH="$PATH:$HOME/.cargo/bin"
  command -v cc >/dev/null || need_packages build-essential
  command -v cargo >/dev/null && return 0
  command -v curl >/dev/null || need_packages curl ca-certificates
  echo "Installing Rust with rustup, into ~/.rustup and ~/.cargo." >&2
  curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path
}

# A program from crates.io, by name and version.
need_crate() {
  PATH="$TOOLS/bin:$PATH"
  grep -qs "^\"$1 $2 " "$TOOLS/.crates.toml" && return 0
  echo "Installing $1 $2 from crates.io into $TOOLS." >&2
  cargo install --locked --root "$TOOLS" "$1@$2"
}

# The tests' packages include a Node.js of their own, which then comes first on PATH.
need_node_packages() {
  command -v npm >/dev/null || need_packages nodejs npm
  if ! cmp -s tests/package-lock.json tests/node_modules/.installed; then
    echo "Installing the tests' npm packages into tests/node_modules." >&2
    npm ci --prefix tests --no-audit --no-fund --loglevel=error
    cp tests/package-lock.json tests/node_modules/.installed
  fi
  PATH="$PWD/tests/node_modules/.bin:$PATH"
}

# One environment for each version of the Python SDK.
need_python_packages() {
  for suffix in "" -oldest -oldest-streamable; do
    venv="tests/.venv$suffix"
    requirements="tests/python/requirements$suffix.txt"
    cmp -s "$requirements" "$venv/.installed" && continue
    python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
    echo "Installing the tests' Python packages into $venv." >&2
    python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet -r "$requirements"
    cp "$requirements" "$venv/.installed"
  done
}

# The hosts' own versions are pinned. A lock file would need opencode's packages for every other system too.
npm_install() {
  npm install --prefix "$@" --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel=error
}

need_terminal_hosts() {
  cmp -s tests/hosts/package.json tests/hosts/node_modules/.installed && return 0
  echo "Installing the terminal hosts into tests/hosts/node_modules." >&2
  npm_install tests/hosts
  cp tests/hosts/package.json tests/hosts/node_modules/.installed
}

# Runs a command in a network that has only loopback, and where what it mounts is its own.
on_loopback() {
  as_root=--map-root-user
  [ "$(id -u)" != 0 ] || as_root=
  PATH="$PATH:/usr/sbin" unshare $as_root --net --mount sh -c 'ip link set lo up && exec "$@"' sh "$@"
}

# The same, with no other processes, no services in /run and no X displays. All that the command starts ends with it.
in_empty_machine() {
  # shellcheck disable=SC2016
  on_loopback unshare --pid --fork --mount-proc --kill-child sh -ec '
    mount -t tmpfs tmpfs /run
    mkdir /run/tmp
    mount --rbind /tmp /run/tmp
    mount -t tmpfs -o mode=1777 tmpfs /tmp
    mkdir -m 1777 /tmp/.X11-unix
    for entry in /run/tmp/*; do ln -s "$entry" /tmp/; done
    "$@"
    exit' sh "$@"
}

need_desktops() {
  need_rust
  need_node_packages
  # shellcheck disable=SC2086
  need_packages $GUI_PACKAGES chromium gnome-keyring dbus dbus-x11 systemd libglib2.0-bin xdg-utils desktop-file-utils iproute2 \
    util-linux mount xvfb openbox trayer dunst xdotool wmctrl xterm x11-utils tmux
  # What the two desktops recommend is several times their size.
  APT_OPTIONS=--no-install-recommends need_packages xwayland imagemagick libgl1-mesa-dri librsvg2-common \
    xdg-desktop-portal xdg-desktop-portal-gtk \
    gnome-shell gjs xdg-desktop-portal-gnome adwaita-icon-theme fonts-cantarell foot gnome-terminal \
    kwin-wayland plasma-workspace plasma-desktop plasma-integration qtwayland5 kde-cli-tools kactivitymanagerd \
    breeze breeze-icon-theme xdg-desktop-portal-kde konsole
}

name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: rust:bookworm
      # The tests make network namespaces of their own.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: rustup component add clippy rustfmt
      - run: scripts/test

  native:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: cargo clippy --locked --workspace --exclude reentry-fuzz -- --deny warnings
      - run: cargo test --locked --workspace --exclude reentry-fuzz
      - run: cargo run --locked --bin reentry -- demo --headless
      # A round trip through the real keychain.
      - run: cargo run --locked --bin reentry -- doctor

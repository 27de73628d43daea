// Which Rust files of a crate import which, read from their `use` lines and paths.
import fs from "node:fs";
import path from "node:path";

/** `a::{b, c::{d, e}}` as its single paths. */
function expand(tree) {
  const innermost = /([\w:]*)\{([^{}]*)\}/;
  let flat = tree.replace(/\s+as\s+\w+/g, "").replace(/\s/g, "");
  while (innermost.test(flat)) {
    flat = flat.replace(innermost, (_, prefix, items) => items.split(",").map((item) => item && prefix + item));
  }
  return flat
    .split(",")
    .filter(Boolean)
    .map((single) => single.split("::"));
}

function read(file, folder) {
  const code = fs
    .readFileSync(file, "utf8")
    .replace(/#\[cfg\(test\)\]\s*mod \w+ \{[\s\S]*/, "")
    .replace(/\/\/.*/g, "");
  const uses = [...code.matchAll(/(pub(?:\(\w+\))? )?use ([^;]+);/g)];
  const inline = code.replace(/\buse [^;]+;/g, "").match(/\b(?:crate|super)(?:::\w+)+/g) ?? [];
  const name = path.relative(folder, file).replace(/\.rs$/, "");
  return {
    name,
    module: name.split("/").filter((part) => !["lib", "main", "mod"].includes(part)),
    children: [...code.matchAll(/\bmod (\w+);/g)].map(([, child]) => child),
    exports: uses.filter(([, isPublic]) => isPublic).flatMap(([, , tree]) => expand(tree)),
    imports: [...uses.filter(([, isPublic]) => !isPublic).map(([, , tree]) => tree), ...inline].flatMap(expand),
  };
}

/** The file that defines what `from` calls `segments`, through any re-exports. */
function resolve(files, from, segments) {
  const fileOf = (module) => files.find((file) => file.module.join() === module.join());
  let module = from.module;
  for (const [at, segment] of segments.entries()) {
    if (segment === "crate") module = [];
    else if (segment === "super") module = module.slice(0, -1);
    else if (fileOf([...module, segment])) module = [...module, segment];
    // Which file it is depends on the system.
    else if (fileOf(module)?.children.includes(segment)) return undefined;
    else if (at === 0 && segment !== "self") return undefined;
    else if (segment !== "self") {
      const exported = fileOf(module)?.exports.find((names) => names.at(-1) === segment);
      return exported ? resolve(files, fileOf(module), exported) : fileOf(module);
    }
  }
  return fileOf(module);
}

/** The groups of files under `folder` that import each other, however indirectly. */
export function circles(folder) {
  const names = fs.readdirSync(folder, { recursive: true }).filter((name) => name.endsWith(".rs"));
  const files = names.sort().map((name) => read(path.join(folder, name), folder));
  const direct = (file) => file.imports.map((used) => resolve(files, file, used)).filter((to) => to && to !== file);
  const reach = new Map(files.map((file) => [file, new Set(direct(file))]));
  for (const reached of reach.values()) for (const next of reached) for (const to of reach.get(next)) reached.add(to);
  const circleOf = (file) => files.filter((other) => reach.get(file).has(other) && reach.get(other).has(file));
  return [
    ...new Set(
      files.map((file) =>
        circleOf(file)
          .map(({ name }) => name)
          .join(" "),
      ),
    ),
  ].filter(Boolean);
}

// Commands that give what the page does not hold. They can be pasted into bash or zsh as they are.
const cubes = document.body.dataset; // `cube` and `earlierCube`, already quoted

// Text as one word of a shell. Control characters are written as bytes, since they would not survive a copy.
function shellWord(text) {
  if (/^[\w.,+%:/@=-]+$/.test(text) && !text.startsWith("=")) return text;
  if (text.search(CONTROL) < 0) return `'${text.replaceAll("'", "'\\''")}'`;
  const asBytes = (letter) => [...new TextEncoder().encode(letter)].map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join("");
  return `$'${text.replace(/['\\]/g, "\\$&").replace(CONTROL, asBytes)}'`;
}

// After a space, a value that starts with a dash would be taken for a flag.
const flag = (name, value) => `--${name}${`${value}`.startsWith("-") ? "=" : " "}${shellWord(`${value}`)}`;

// The flags that select what the filters do.
const filterFlags = () => Object.fromEntries(activeFilters().map((label) => [label, state.get(label)]));

// Appends a line that says what `nightcube export` gives with these flags, and the command.
function addExport(parent, gives, flags, cube = cubes.cube) {
  const words = Object.entries(flags).map(([name, value]) => flag(name, value));
  add(add(parent, "p", `${gives}: `, "note"), "code", `nightcube export ${cube} ${words.join(" ")}`);
}

// Prints the types of the commands' options, from the module that was built in the given folder.
import { pathToFileURL } from "node:url";

const { listOptions } = await import(pathToFileURL(`${process.argv[2]}/door.js`).href);
const options = listOptions().filter(({ name }) => name !== "json");

function typeOf({ file, value }) {
  if (file === "output" || !value) return "boolean";
  const plain = "string | number | (string | number)[]";
  return file !== "input" ? plain : value === "LIST" ? `Input | ${plain}` : "Input";
}

console.log('import type { Input } from "./usp.js";\n');
console.log(`export type Output = ${options.filter(({ file }) => file === "output").map(({ key }) => `"${key}"`).join(" | ")};`);
for (const command of new Set(options.flatMap(({ commands }) => commands))) {
  console.log(`\nexport interface ${command[0].toUpperCase()}${command.slice(1)} {`);
  for (const option of options.filter(({ commands }) => commands.includes(command)))
    console.log(`  /** ${option.help} */\n  ${option.key}?: ${typeOf(option)};`);
  console.log("}");
}

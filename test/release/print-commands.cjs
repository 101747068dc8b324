// Preloaded into the command line, this writes its tree of commands as JSON to descriptor 3. Help would leave out
// what is hidden. Commander is bundled, so the program is caught when it registers its first listener.
const { EventEmitter } = require("node:events");
const { writeFileSync } = require("node:fs");

let program;
const { on } = EventEmitter.prototype;
EventEmitter.prototype.on = function (...args) {
  if (this.registeredArguments && this.name() === "waymark") program = this;
  return on.apply(this, args);
};

const valuesOf = ({ argChoices, variadic }) => [
  ...(argChoices?.map((choice) => JSON.stringify(choice)) ?? ["string"]),
  ...(variadic ? ["variadic"] : []),
];

function describe(command) {
  const help = command.createHelp();
  const flags = [...new Set([...command.options, ...help.visibleOptions(command)])].map((option) => [
    option.long ?? option.short,
    [
      ...(option.mandatory ? [] : ["optional"]),
      ...(option.long && option.short ? [option.short] : []),
      ...(option.required ? [] : ["switch"]),
      ...(option.required || option.optional ? valuesOf(option) : []),
    ],
  ]);
  const positions = command.registeredArguments.map((argument, index) => [
    `argument ${index + 1}`,
    [...(argument.required ? [] : ["optional"]), ...valuesOf(argument)],
  ]);
  return {
    name: command.name(),
    aliases: command.aliases(),
    inputs: [...positions, ...flags],
    commands: [...new Set([...command.commands, ...help.visibleCommands(command)])].map(describe),
  };
}

process.on("exit", () => writeFileSync(3, JSON.stringify(describe(program))));

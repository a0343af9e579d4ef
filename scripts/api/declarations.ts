/** A declaration file in a form that changes only when its meaning does. */

import { readFileSync } from "node:fs";
import ts from "typescript";

const printer = ts.createPrinter({ removeComments: true });

/** A list of over 120 characters gets a line for each member, so that a diff names the one that changed. */
function spread(text: string): string {
  if (text.length <= 120) return text;
  const [, head, members] = /^(.* =) ((?:"[^"]*" \| )+"[^"]*");$/.exec(text) ?? [];
  if (members) return [head, ...members.split(" | ").sort()].join("\n  | ");
  const [, start, names, end] = /^((?:export|import) (?:type )?\{) (.*?),? (\}.*)$/.exec(text) ?? [];
  return names ? `${[start, ...names.split(", ").sort()].join("\n  ")}\n${end}` : text;
}

function nameOf(statement: ts.Statement): string {
  const declaration = ts.isVariableStatement(statement) ? statement.declarationList.declarations[0] : statement;
  return ts.getNameOfDeclaration(declaration as ts.Declaration)?.getText() ?? "";
}

/** Without comments, and in the order of their names. Overloads keep their order, which matters. */
export function statementsOf(path: string): { name: string; text: string }[] {
  const file = ts.createSourceFile(path, readFileSync(path, "utf8"), ts.ScriptTarget.Latest, true);
  return file.statements
    .map((statement) => {
      const printed = printer.printNode(ts.EmitHint.Unspecified, statement, file);
      return { name: nameOf(statement), text: spread(printed.replaceAll("    ", "  ").replace("declare ", "")) };
    })
    .filter(({ text }) => text !== "export {};")
    .sort((first, second) => Number(first.name > second.name) - Number(first.name < second.name));
}

/** The names that each file promises to have at run time. */
export function declaredValues(paths: readonly string[]): string[][] {
  const program = ts.createProgram(paths, { module: ts.ModuleKind.NodeNext, noLib: true, types: [] });
  const checker = program.getTypeChecker();
  const isValue = (symbol: ts.Symbol): boolean =>
    !symbol.declarations?.some(ts.isTypeOnlyImportOrExportDeclaration) &&
    !!((symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol).flags & ts.SymbolFlags.Value);
  return paths.map((path) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path) as ts.Node) as ts.Symbol)
      .filter(isValue)
      .map(({ name }) => name)
      .sort(),
  );
}

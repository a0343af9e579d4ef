/** Makes a bundled declaration file true to its entry, and usable in a project that has Node's types and not the DOM's. */

/** Types that only the DOM's library names, in terms of what Node's has too. */
const DOM_ONLY = {
  AddEventListenerOptions: 'Exclude<Parameters<EventTarget["addEventListener"]>[2], boolean | undefined>',
  BinaryType: 'WebSocket["binaryType"]',
  CloseEvent: 'Parameters<NonNullable<WebSocket["onclose"]>>[0]',
  EventListener: "(event: Event) => void",
  HeadersInit: 'NonNullable<RequestInit["headers"]>',
};

/** `values` are the entry's exports at run time. The bundler exports a class as a value even if only its type is. */
export function mendDeclarations(text: string, values: readonly string[]): string {
  const exact = text.replace(/^export (declare class (\w+))/gm, (whole, declaration, name) =>
    values.includes(name) ? whole : `export type { ${name} };\n${declaration}`,
  );
  const used = Object.entries(DOM_ONLY).filter(([name]) => new RegExp(`\\b${name}\\b`).test(text));
  return exact + used.map(([name, type]) => `type ${name} = ${type};\n`).join("");
}

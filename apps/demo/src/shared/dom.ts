/** The only way the demo puts anything on the page. Strings become text, so nothing fetched can become markup. */

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  const found = document.getElementById(id);
  if (!found) throw new Error(`The page has no element #${id}.`);
  return found as T;
}

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function button(label: string, onClick: () => void): HTMLButtonElement {
  const made = element("button", "small", label);
  made.type = "button";
  made.addEventListener("click", onClick);
  return made;
}

/** Leaves equal text alone, which keeps a selection and spares screen readers a repeat. */
export function setText(target: Element, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}

// Finds and makes elements. Text only ever becomes text nodes, so nothing from a user is read as markup.

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 */
export function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new TypeError(`#${id} is no ${type.name}`);
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * Leaves equal text alone, so that a selection survives and a screen reader does not repeat it.
 * @param {HTMLElement} target
 * @param {string} text
 */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/**
 * Changes the options in place, since new ones would shut a menu that is open.
 * @param {HTMLSelectElement} menu
 * @param {string[][]} options Each a value and its text.
 * @param {string | undefined} chosen
 */
export function setOptions(menu, options, chosen) {
  menu.length = options.length;
  options.forEach(([value, text], at) => {
    menu.options[at].value = value;
    setText(menu.options[at], text);
  });
  if (chosen !== undefined && menu.value !== chosen) menu.value = chosen;
}

export const prefersStillness = () => matchMedia("(prefers-reduced-motion: reduce)").matches;

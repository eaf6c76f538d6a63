// Elements are built from nodes and never from markup, so that any text stays text.

/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

/**
 * Makes an HTML element. An attribute that is a function, such as onclick, becomes a listener.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes | null} [attributes]
 * @param {Child[]} children
 */
export function h(tag, attributes, ...children) {
  return fill(assign(document.createElement(tag), attributes), children)
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes | null} [attributes]
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return fill(assign(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes), children)
}

/**
 * Replaces an element's children.
 * @template {Element} E
 * @param {E} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  const fragment = document.createDocumentFragment()
  append(fragment, children)
  element.replaceChildren(fragment)
  return element
}

/**
 * Like fill, but the control that had the focus passes it to the one that replaces it.
 * @param {HTMLElement} element
 * @param {Child[]} children
 */
export function refill(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement
  fill(element, children)
  if (!focused) return
  const name = nameOf(focused)
  const counterpart = [...element.querySelectorAll(focused.localName)].find((candidate) => nameOf(candidate) === name)
  if (counterpart instanceof HTMLElement) counterpart.focus({ preventScroll: true })
}

let lastID = 0

export function uniqueID() {
  return `e${++lastID}`
}

/** @param {Element} element */
function nameOf(element) {
  return element.getAttribute('aria-label') ?? element.getAttribute('name') ?? element.getAttribute('href') ?? element.textContent
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes | null} [attributes]
 */
function assign(element, attributes) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === 'function') element.addEventListener(name.slice('on'.length), value)
    else if (typeof value === 'boolean' && name.startsWith('aria-')) element.setAttribute(name, String(value))
    else if (value === true) element.setAttribute(name, '')
    else if (value !== false && value != null) element.setAttribute(name, String(value))
  }
  return element
}

/**
 * @param {DocumentFragment} parent
 * @param {Child} child
 */
function append(parent, child) {
  if (Array.isArray(child)) child.forEach((each) => append(parent, each))
  else if (child instanceof Node) parent.append(child)
  else if (child !== false && child != null) parent.append(String(child))
}
